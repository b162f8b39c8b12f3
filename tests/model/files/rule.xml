<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model metaid="m" id="m">
    <listOfCompartments>
      <compartment sboTerm="SBO:0000410" id="default_compartment" spatialDimensions="3" size="1" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="N" compartment="default_compartment" initialConcentration="3" hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="r" value="0.5" constant="true"/>
      <parameter id="K" value="5" constant="true"/>
    </listOfParameters>
    <listOfRules>
      <rateRule variable="N">
        <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <minus/>
              <apply>
                <times/>
                <ci> r </ci>
                <ci> N </ci>
              </apply>
              <apply>
                <divide/>
                <apply>
                  <times/>
                  <ci> r </ci>
                  <apply>
                    <power/>
                    <ci> N </ci>
                    <cn type="integer"> 2 </cn>
                  </apply>
                </apply>
                <ci> K </ci>
              </apply>
            </apply>
          </math>
      </rateRule>
    </listOfRules>
  </model>
</sbml>
