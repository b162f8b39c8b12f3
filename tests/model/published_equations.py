"""The published right-hand sides, typed from the sources with their misprints corrected.

Each function takes an object with the states and parameters as attributes. Nothing here uses
the package.
"""

from math import exp


def holling(rate, half, food):
    return rate * food / (half + food)


def lotka_volterra(v):
    return [v.b * v.x - v.a * v.x * v.y, v.c * v.x * v.y - v.d * v.y]


def rosenzweig_macarthur(v):
    f = holling(v.c, v.a, v.x)
    return [v.b * v.x * (1 - v.x / v.K) - f * v.y, v.e * f * v.y - v.d * v.y]


def stech(v):
    f, mu = holling(v.c, v.a, v.x), min(1, v.P / v.x / v.theta)
    return [v.b * (1 - v.x / v.K) * v.x - f * v.y, v.e * mu * f * v.y - v.d * v.y]


def lke(v):
    f, p = holling(v.c, v.a, v.x), v.P - v.theta * v.y
    return [
        v.b * v.x * (1 - v.x / min(v.K, p / v.q)) - f * v.y,
        v.e * min(1, p / v.x / v.theta) * f * v.y - v.d * v.y,
    ]


def knife_edge(v, ceiling=float("inf")):
    p = v.P - v.theta * v.y
    Q = min(p / v.x, ceiling)
    eaten = min(holling(v.c, v.a, v.x), v.c * v.theta / Q)
    return [
        v.b * v.x * (1 - v.x / min(v.K, p / v.q)) - eaten * v.y,
        min(v.e, Q / v.theta) * eaten * v.y - v.d * v.y,
    ]


def knife_edge_capped(v):
    return knife_edge(v, v.Q_max)


def free_phosphorus(v, P_f):
    f = holling(v.c, v.a, v.x)
    eaten = min(f, v.c * v.theta / v.Q)
    uptake = holling(v.c_hat, v.a_hat, P_f) * (v.Q_max - v.Q) / (v.Q_max - v.q)
    surplus = v.Q - min(v.e, v.Q / v.theta) * v.theta
    return [
        v.b * v.x * min(1 - v.x / v.K, 1 - v.q / v.Q) - eaten * v.y,
        min(v.e * f, v.Q / v.theta * f, v.e * v.c * v.theta / v.Q) * v.y - v.d * v.y,
        uptake - v.b * min(v.Q * (1 - v.x / v.K), v.Q - v.q),
        -uptake * v.x + v.theta * v.d * v.y + eaten * v.y * surplus,
    ]


def knife_edge_full(v):
    return free_phosphorus(v, v.P - v.Q * v.x - v.theta * v.y)[:3]


def p_loading(v):
    x, y, Q, P_f = free_phosphorus(v, v.P_f)
    return [x - v.rho * v.x, y - v.rho * v.y, Q, P_f + v.rho * (v.P_in - v.P_f)]


def davies(v, total, carbon_capacity, l_x, l_y):
    f, P = holling(v.c, v.a, v.x), total - v.p - v.theta * v.y
    growth = v.r * v.x * (1 - v.x / min(v.K, v.p / v.q, carbon_capacity))
    efficiency = v.e * min(1, v.p / v.x / v.theta)
    return [
        growth - f * v.y - l_x * v.x,
        efficiency * f * v.y - v.d_hat * v.y - l_y * v.y,
        holling(v.c_hat, v.a_hat, P) * v.x - v.p / v.x * f * v.y - v.d * v.p,
        l_x * v.x + l_y * v.y - growth + (1 - efficiency) * f * v.y + v.d_hat * v.y,
    ]


def wkl(v):
    return davies(v, v.T, float("inf"), v.l_x, 0)[:3]


def co2_closed(v):
    return davies(v, v.T_P, v.gamma * (v.T_C - v.x - v.y), v.l_x, v.l_y)[:3]


def co2_photorespiration(v):
    C = v.T_C - v.x - v.y
    return davies(v, v.T_P, v.gamma * C, (v.eta + v.zeta * exp(-v.xi * C)) * v.l_x, v.l_y)[:3]


def co2_open(v):
    x, y, p, C = davies(v, v.T_P, v.gamma * v.C, v.l_x, v.l_y)
    return [x, y, p, C + v.alpha * (v.beta - v.C)]


def zimmermann_predator_prey(v):
    f = v.k * v.x / (1 + v.k2 * v.x)
    return [v.r * v.x - v.b * v.x**2 - f * v.y, v.e * f * v.y - v.d * v.y]


def zimmermann_plain(v):
    fC, ratio = v.k * v.P / (1 + v.k2 * v.P) * v.C, v.p / v.P
    return [
        v.r * v.P - v.b * v.P**2 - fC - v.d1 * v.P,
        v.e1 * fC - v.d3 * v.C - v.d2 * v.C,
        v.d1 * v.P + v.d2 * v.C - v.d4 * v.S + (1 - v.e1) * fC,
        v.mu * v.P * v.s - v.d1 * v.p - fC * ratio,
        v.e1 * fC * ratio - v.d3 * v.c - v.d2 * v.c,
        v.d2 * v.c + v.d1 * v.p + v.IN - v.d4 * v.s - v.mu * v.P * v.s + (1 - v.e1) * fC * ratio,
    ]


def zimmermann(v):
    P, C, S, p, c, s = zimmermann_plain(v)
    one = v.m1 / v.theta3 * max(v.theta3 * v.P - v.p, 0)
    two = v.m2 / v.theta1 * max(v.theta1 * v.C - v.c, 0)
    three, four = v.m3 * max(v.p - v.theta4 * v.P, 0), v.m4 * max(v.c - v.theta1 * v.C, 0)
    return [P - one, C - two, S + one + two, p - three, c - four, s + three + four]


def khe(v):
    f, P_f = holling(v.c, v.a, v.x), v.P_t - v.Q * v.x - v.theta * v.y
    return [
        v.mu_m * (1 - v.q / v.Q) * v.x - v.D * v.x - f * v.y,
        v.e * min(1, v.Q / v.theta) * f * v.y - v.d * v.y,
        v.alpha * P_f - v.mu_m * (v.Q - v.q),
    ]


def khe_reduced(v):
    f, b, lag = holling(v.c, v.a, v.x), v.mu_m - v.D, v.mu_m / v.alpha
    room = lag + (v.P_t - v.theta * v.y) / v.q
    Q = v.q * room / (v.x + lag)
    return [
        b * v.x * (1 - max(v.x / v.K, (v.x + lag) / (b / v.mu_m * room))) - f * v.y,
        v.e * min(1, Q / v.theta) * f * v.y - v.d * v.y,
    ]


def muller(v):
    f, Q = holling(v.c, v.a, v.x), (v.P - v.theta * v.y) / v.x
    m = Q - v.q
    waiting = (
        1 / v.r
        + 1 / (f * (v.gamma_xc + m * v.gamma_mc))
        + 1 / (f * (v.gamma_xp + m * v.gamma_mp))
        - 1 / (f * (v.gamma_xc + v.gamma_xp + m * (v.gamma_mc + v.gamma_mp)))
    )
    return [v.b * v.x * (1 - v.q / Q) - f * v.y, v.y / waiting - v.d * v.y]


def variable_grazer_quota(v):
    f, R = holling(v.c, v.a, v.A), v.P - v.Q_A * v.A - v.Q_H * v.H
    rho = holling(v.c_hat, v.a_hat, R) * (v.Q_A_max - v.Q_A) / (v.Q_A_max - v.Q_A_min)
    sigma = f * v.Q_A * (1 - (v.Q_H_max - v.Q_H) / (v.Q_H_max - v.Q_H_min))
    mu_A, mu_H = v.mu_A * (1 - v.Q_A_min / v.Q_A), v.mu_H * (1 - v.Q_H_min / v.Q_H)
    return [
        mu_A * v.A - v.d_A * v.A - f * v.H,
        mu_H * v.H - v.d_H * v.H,
        f * v.Q_A - mu_H * v.Q_H - sigma,
        rho - mu_A * v.Q_A,
    ]


def two_grazers(v):
    f1, f2 = holling(v.c1, v.a1, v.x), holling(v.c2, v.a2, v.x)
    p = v.P - v.theta1 * v.y1 - v.theta2 * v.y2
    return [
        v.b * v.x * (1 - v.x / min(v.K, p / v.q)) - f1 * v.y1 - f2 * v.y2,
        v.e1 * min(1, p / v.x / v.theta1) * f1 * v.y1 - v.d1 * v.y1,
        v.e2 * min(1, p / v.x / v.theta2) * f2 * v.y2 - v.d2 * v.y2,
    ]


def stage_structured(v):
    f_j, f_a = holling(v.c_j, v.a_j, v.x), holling(v.c_a, v.a_a, v.x)
    p = v.P - v.theta_j * v.J - v.theta_a * v.A
    maturation = min(v.e_j, p / v.x / v.theta_j) * f_j * v.J
    return [
        v.b * v.x * (1 - v.x / min(v.K, p / v.q)) - f_j * v.J - f_a * v.A,
        min(v.e_a, p / v.x / v.theta_j) * f_a * v.A - maturation - v.d_j * v.J,
        maturation - v.d_a * v.A,
    ]


def stage_delay_by_growth(v, now, past):
    """The changes of x, J, A and t for a unit of a juvenile's growth. ``past`` has the four as they
    were ``omega`` of growth earlier, if that was after day 0."""

    def growth_and_births(x, J, A, t):
        Q = (v.P - v.theta_j * J - v.theta_a * A) / x
        R = v.chi / v.gamma * min(v.e_a, Q / v.theta_a) * holling(v.c_a, v.a, x) * A
        return min(v.e_j, Q / v.theta_j) * holling(v.c_j, v.a, x), R

    (x, J, A, t), (g, R), M = now, growth_and_births(*now), 0
    if past is not None:
        g_past, R_past = growth_and_births(*past)
        M = R_past * exp(-v.d_j * (t - past[3])) * g / g_past
    capacity = min(v.K, (v.P - v.theta_j * J - v.theta_a * A) / v.q)
    dx = v.b * x * (1 - x / capacity) - holling(v.c_j, v.a, x) * J - holling(v.c_a, v.a, x) * A
    return [rate / g for rate in (dx, R - M - v.d_j * J, M - v.d_a * A, 1)]


def stage_delay_in_2_stages(v):
    p = v.P - v.theta_j * (v.J1 + v.J2) - v.theta_a * v.A
    U_j, U_a = holling(v.c_j, v.a, v.x), holling(v.c_a, v.a, v.x)
    R = v.chi / v.gamma * min(v.e_a, p / v.x / v.theta_a) * U_a * v.A
    onward = 2 * min(v.e_j, p / v.x / v.theta_j) * U_j / v.omega
    return [
        v.b * v.x * (1 - v.x / min(v.K, p / v.q)) - U_j * (v.J1 + v.J2) - U_a * v.A,
        R - (onward + v.d_j) * v.J1,
        onward * v.J1 - (onward + v.d_j) * v.J2,
        onward * v.J2 - v.d_a * v.A,
    ]


def food_chain(v):
    f, g = holling(v.c_y, v.a_y, v.x), holling(v.c_z, v.a_z, v.y)
    p = v.P - v.theta_y * v.y - v.theta_z * v.z
    return [
        v.b * v.x * (1 - v.x / min(v.K, p / v.q)) - f * v.y,
        v.e_y * min(1, p / v.x / v.theta_y) * f * v.y - g * v.z - v.d_y * v.y,
        v.e_z * min(1, v.theta_y / v.theta_z) * g * v.z - v.d_z * v.z,
    ]


def two_producers(v):
    g1 = v.b1 / (1 + (v.x1 + v.omega * v.x2) / v.K)
    g2 = v.b2 / (1 + (v.x2 + v.omega * v.x1) / v.K)
    food, held = v.x1 + v.x2, v.x1 * v.Q1 + v.x2 * v.Q2
    free = v.P - v.theta * v.y - held
    return [
        (g1 - v.d_x1 - v.c * v.y / (v.a + food)) * v.x1,
        (g2 - v.d_x2 - v.c * v.y / (v.a + food)) * v.x2,
        min(v.e, held / food / v.theta) * v.c * food * v.y / (v.a + food) - v.d_y * v.y,
        (v.B1 * free - v.Q1) * g1,
        (v.B2 * free - v.Q2) * g2,
    ]


def grover(v):
    w = vars(v)
    mu = {
        i: w[f"mu_{i}"] * (1 - max(w[f"Q_{j}{i}_min"] / w[f"Q_{j}{i}"] for j in "NPC"))
        for i in "BZ"
    }
    producer, grazer, dissolved = [], [], []
    for j in "NPC":
        Q_B, Q_Z = w[f"Q_{j}B"], w[f"Q_{j}Z"]
        V = holling(w[f"V_{j}"], w[f"K_{j}"], w[j])
        V *= (w[f"Q_{j}B_max"] - Q_B) / (w[f"Q_{j}B_max"] - w[f"Q_{j}B_min"])
        room = (w[f"Q_{j}Z_max"] - Q_Z) / (w[f"Q_{j}Z_max"] - w[f"Q_{j}Z_min"])
        R_Z = v.a * v.B * Q_B * (1 - (v.e_C if j == "C" else 1) * room)
        R_B = v.rho_g * mu["B"] * Q_B + v.rho_m * (Q_B - v.Q_CB_min) if j == "C" else 0
        producer.append(V - mu["B"] * Q_B - R_B)
        grazer.append(v.a * v.B * Q_B - mu["Z"] * Q_Z - R_Z)
        returned = v.Z * (0 if j == "C" else R_Z) + v.m_Z * v.Z * Q_Z + v.m_B * v.B * Q_B
        dissolved.append(v.D * (w[f"{j}_in"] - w[j]) - v.B * V + returned)
    return [
        mu["B"] * v.B - v.D * v.B - v.m_B * v.B - v.a * v.B * v.Z,
        mu["Z"] * v.Z - v.D * v.Z - v.m_Z * v.Z,
        *producer,
        *grazer,
        *dissolved,
    ]


lke_map, khe_map, two_grazers_map = lke, khe_reduced, two_grazers
