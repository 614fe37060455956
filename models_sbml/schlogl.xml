<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" xmlns:sbml="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="schlogl" name="Schlögl model" substanceUnits="item" extentUnits="item" sboTerm="SBO:0000063">
    <notes>
      <body xmlns="http://www.w3.org/1999/xhtml">
        <p>One autocatalytic species with two stable states.</p>
        <p>The start lies near the unstable state between them. Paths divide between the two modes,
        while the ODE settles in one.</p>
      </body>
    </notes>
    <annotation><sbmlstoch:defaults xmlns:sbmlstoch="urn:sbmlstoch:defaults" horizon="10"/></annotation>
    <listOfCompartments>
      <compartment id="cell" name="Well-mixed volume" spatialDimensions="3" size="1" constant="true" sboTerm="SBO:0000290"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="X" name="Autocatalyst" compartment="cell" initialAmount="250" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" sboTerm="SBO:0000247"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="k1" name="Rate constant of autocatalysis" value="0.015" constant="true" sboTerm="SBO:0000009"/>
      <parameter id="k2" name="Rate constant of reverse autocatalysis" value="1.6666666667e-05" constant="true" sboTerm="SBO:0000009"/>
      <parameter id="k3" name="Rate constant of inflow" value="200" constant="true" sboTerm="SBO:0000009"/>
      <parameter id="k4" name="Rate constant of outflow" value="3.5" constant="true" sboTerm="SBO:0000009"/>
    </listOfParameters>
    <listOfReactions>
      <reaction id="autocatalysis" name="Autocatalysis" reversible="false" sboTerm="SBO:0000375">
        <listOfReactants>
          <speciesReference species="X" stoichiometry="2" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X" stoichiometry="3" constant="true"/>
        </listOfProducts>
        <kineticLaw sboTerm="SBO:0000012">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k1</ci>
              <ci>X</ci>
              <apply>
                <minus/>
                <ci>X</ci>
                <cn type="integer">1</cn>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="reverse_autocatalysis" name="Reverse autocatalysis" reversible="false" sboTerm="SBO:0000375">
        <listOfReactants>
          <speciesReference species="X" stoichiometry="3" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="X" stoichiometry="2" constant="true"/>
        </listOfProducts>
        <kineticLaw sboTerm="SBO:0000012">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k2</ci>
              <ci>X</ci>
              <apply>
                <minus/>
                <ci>X</ci>
                <cn type="integer">1</cn>
              </apply>
              <apply>
                <minus/>
                <ci>X</ci>
                <cn type="integer">2</cn>
              </apply>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="inflow" name="Inflow" reversible="false" sboTerm="SBO:0000375">
        <listOfProducts>
          <speciesReference species="X" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw sboTerm="SBO:0000012">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <ci>k3</ci>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="outflow" name="Outflow" reversible="false" sboTerm="SBO:0000375">
        <listOfReactants>
          <speciesReference species="X" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw sboTerm="SBO:0000012">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k4</ci>
              <ci>X</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
