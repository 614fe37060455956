<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" xmlns:sbml="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="open_enzyme" name="Open enzyme system" substanceUnits="item" extentUnits="item" sboTerm="SBO:0000063">
    <notes>
      <body xmlns="http://www.w3.org/1999/xhtml">
        <p>A reversible enzyme with inflow and outflow: a product of Poisson distributions.</p>
        <p>The network is weakly reversible with deficiency 0 and has no conservation law, so in the
        long run the four counts are independent and Poisson.</p>
      </body>
    </notes>
    <annotation><sbmlstoch:defaults xmlns:sbmlstoch="urn:sbmlstoch:defaults" horizon="20"/></annotation>
    <listOfCompartments>
      <compartment id="cell" name="Well-mixed volume" spatialDimensions="3" size="1" constant="true" sboTerm="SBO:0000290"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="E" name="Free enzyme" compartment="cell" initialAmount="1" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" sboTerm="SBO:0000252"/>
      <species id="S" name="Substrate" compartment="cell" initialAmount="2" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" sboTerm="SBO:0000247"/>
      <species id="ES" name="Enzyme-substrate complex" compartment="cell" initialAmount="2" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" sboTerm="SBO:0000296"/>
      <species id="P" name="Product" compartment="cell" initialAmount="1" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" sboTerm="SBO:0000247"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="k1" name="Rate constant of substrate binding" value="1.36" constant="true" sboTerm="SBO:0000009"/>
      <parameter id="k2" name="Rate constant of substrate release" value="1.36" constant="true" sboTerm="SBO:0000009"/>
      <parameter id="k3" name="Rate constant of product release" value="1.32" constant="true" sboTerm="SBO:0000009"/>
      <parameter id="k4" name="Rate constant of product binding" value="1.04" constant="true" sboTerm="SBO:0000009"/>
      <parameter id="k5" name="Rate constant of enzyme outflow" value="0.98" constant="true" sboTerm="SBO:0000009"/>
      <parameter id="k6" name="Rate constant of enzyme inflow" value="1.02" constant="true" sboTerm="SBO:0000009"/>
      <parameter id="k7" name="Rate constant of substrate inflow" value="0.63" constant="true" sboTerm="SBO:0000009"/>
      <parameter id="k8" name="Rate constant of substrate outflow" value="1.44" constant="true" sboTerm="SBO:0000009"/>
    </listOfParameters>
    <listOfReactions>
      <reaction id="substrate_binding" name="Substrate binding" reversible="false" sboTerm="SBO:0000177">
        <listOfReactants>
          <speciesReference species="E" stoichiometry="1" constant="true"/>
          <speciesReference species="S" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="ES" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw sboTerm="SBO:0000012">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k1</ci>
              <ci>E</ci>
              <ci>S</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="substrate_release" name="Substrate release" reversible="false" sboTerm="SBO:0000180">
        <listOfReactants>
          <speciesReference species="ES" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="E" stoichiometry="1" constant="true"/>
          <speciesReference species="S" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw sboTerm="SBO:0000012">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k2</ci>
              <ci>ES</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="product_release" name="Product release" reversible="false" sboTerm="SBO:0000180">
        <listOfReactants>
          <speciesReference species="ES" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="E" stoichiometry="1" constant="true"/>
          <speciesReference species="P" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw sboTerm="SBO:0000012">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k3</ci>
              <ci>ES</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="product_binding" name="Product binding" reversible="false" sboTerm="SBO:0000177">
        <listOfReactants>
          <speciesReference species="E" stoichiometry="1" constant="true"/>
          <speciesReference species="P" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="ES" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw sboTerm="SBO:0000012">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k4</ci>
              <ci>E</ci>
              <ci>P</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="enzyme_outflow" name="Enzyme outflow" reversible="false" sboTerm="SBO:0000375">
        <listOfReactants>
          <speciesReference species="E" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw sboTerm="SBO:0000012">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k5</ci>
              <ci>E</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="enzyme_inflow" name="Enzyme inflow" reversible="false" sboTerm="SBO:0000375">
        <listOfProducts>
          <speciesReference species="E" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw sboTerm="SBO:0000012">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <ci>k6</ci>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="substrate_inflow" name="Substrate inflow" reversible="false" sboTerm="SBO:0000375">
        <listOfProducts>
          <speciesReference species="S" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw sboTerm="SBO:0000012">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <ci>k7</ci>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="substrate_outflow" name="Substrate outflow" reversible="false" sboTerm="SBO:0000375">
        <listOfReactants>
          <speciesReference species="S" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw sboTerm="SBO:0000012">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k8</ci>
              <ci>S</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
