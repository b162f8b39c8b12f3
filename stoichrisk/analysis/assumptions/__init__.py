"""How far a risk moves under the assumptions that an ODE leaves open."""
