<?xml version="1.0" encoding="UTF-8"?>
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" xmlns:sbml="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="heat_shock" name="Heat shock response of E. coli" substanceUnits="item" timeUnits="second" extentUnits="item" sboTerm="SBO:0000063">
    <notes>
      <body xmlns="http://www.w3.org/1999/xhtml">
        <p>The stress response of E. coli, with rates that span ten decades.</p>
        <p>The network has deficiency 4. Simulation covers the whole horizon, but the master equation
        outgrows memory within the first seconds. The names of the species describe their roles in
        the reactions.</p>
      </body>
    </notes>
    <annotation><sbmlstoch:defaults xmlns:sbmlstoch="urn:sbmlstoch:defaults" horizon="1000"/></annotation>
    <listOfCompartments>
      <compartment id="cell" name="Well-mixed volume" spatialDimensions="3" size="1" constant="true" sboTerm="SBO:0000290"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="A1" name="mRNA of sigma-32" compartment="cell" initialAmount="10" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" sboTerm="SBO:0000250"/>
      <species id="A2" name="Free sigma-32" compartment="cell" initialAmount="1" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" sboTerm="SBO:0000252"/>
      <species id="A3" name="Sigma-32 bound to RNA polymerase" compartment="cell" initialAmount="1" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" sboTerm="SBO:0000296"/>
      <species id="A4" name="Protease" compartment="cell" initialAmount="93" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" sboTerm="SBO:0000252"/>
      <species id="A5" name="Folding chaperone" compartment="cell" initialAmount="172" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" sboTerm="SBO:0000252"/>
      <species id="A6" name="Sequestering chaperone" compartment="cell" initialAmount="54" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" sboTerm="SBO:0000252"/>
      <species id="A7" name="Sigma-32 bound to chaperone" compartment="cell" initialAmount="7" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" sboTerm="SBO:0000296"/>
      <species id="A8" name="Unfolded protein" compartment="cell" initialAmount="50" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" sboTerm="SBO:0000252"/>
      <species id="A9" name="Unfolded protein bound to chaperone" compartment="cell" initialAmount="0" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false" sboTerm="SBO:0000296"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="k1" name="Rate constant of protein supply" value="4" constant="true" sboTerm="SBO:0000009"/>
      <parameter id="k2" name="Rate constant of polymerase binding" value="0.7" constant="true" sboTerm="SBO:0000009"/>
      <parameter id="k3" name="Rate constant of polymerase release" value="0.13" constant="true" sboTerm="SBO:0000009"/>
      <parameter id="k4" name="Rate constant of sigma translation" value="0.007" constant="true" sboTerm="SBO:0000009"/>
      <parameter id="k5" name="Rate constant of folder synthesis" value="0.0063" constant="true" sboTerm="SBO:0000009"/>
      <parameter id="k6" name="Rate constant of protease synthesis" value="0.00488" constant="true" sboTerm="SBO:0000009"/>
      <parameter id="k7" name="Rate constant of chaperone synthesis" value="0.00488" constant="true" sboTerm="SBO:0000009"/>
      <parameter id="k8" name="Rate constant of sigma release" value="0.00044" constant="true" sboTerm="SBO:0000009"/>
      <parameter id="k9" name="Rate constant of sigma capture" value="0.000362" constant="true" sboTerm="SBO:0000009"/>
      <parameter id="k10" name="Rate constant of protein capture" value="0.000362" constant="true" sboTerm="SBO:0000009"/>
      <parameter id="k11" name="Rate constant of protein decay" value="9.99e-05" constant="true" sboTerm="SBO:0000009"/>
      <parameter id="k12" name="Rate constant of protein release" value="4.4e-05" constant="true" sboTerm="SBO:0000009"/>
      <parameter id="k13" name="Rate constant of sigma transcription" value="1.4e-05" constant="true" sboTerm="SBO:0000009"/>
      <parameter id="k14" name="Rate constant of transcript decay" value="1.4e-06" constant="true" sboTerm="SBO:0000009"/>
      <parameter id="k15" name="Rate constant of sigma proteolysis" value="1.42e-06" constant="true" sboTerm="SBO:0000009"/>
      <parameter id="k16" name="Rate constant of folder decay" value="1.8e-08" constant="true" sboTerm="SBO:0000009"/>
      <parameter id="k17" name="Rate constant of chaperone decay" value="6.4e-10" constant="true" sboTerm="SBO:0000009"/>
      <parameter id="k18" name="Rate constant of protease decay" value="7.4e-11" constant="true" sboTerm="SBO:0000009"/>
    </listOfParameters>
    <listOfReactions>
      <reaction id="protein_supply" name="Protein supply" reversible="false" sboTerm="SBO:0000393">
        <listOfProducts>
          <speciesReference species="A8" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw sboTerm="SBO:0000012">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <ci>k1</ci>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="polymerase_binding" name="Polymerase binding" reversible="false" sboTerm="SBO:0000177">
        <listOfReactants>
          <speciesReference species="A2" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="A3" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw sboTerm="SBO:0000012">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k2</ci>
              <ci>A2</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="polymerase_release" name="Polymerase release" reversible="false" sboTerm="SBO:0000180">
        <listOfReactants>
          <speciesReference species="A3" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="A2" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw sboTerm="SBO:0000012">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k3</ci>
              <ci>A3</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="sigma_translation" name="Sigma translation" reversible="false" sboTerm="SBO:0000184">
        <listOfReactants>
          <speciesReference species="A1" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="A1" stoichiometry="1" constant="true"/>
          <speciesReference species="A2" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw sboTerm="SBO:0000012">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k4</ci>
              <ci>A1</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="folder_synthesis" name="Folder synthesis" reversible="false" sboTerm="SBO:0000393">
        <listOfReactants>
          <speciesReference species="A3" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="A5" stoichiometry="1" constant="true"/>
          <speciesReference species="A2" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw sboTerm="SBO:0000012">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k5</ci>
              <ci>A3</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="protease_synthesis" name="Protease synthesis" reversible="false" sboTerm="SBO:0000393">
        <listOfReactants>
          <speciesReference species="A3" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="A4" stoichiometry="1" constant="true"/>
          <speciesReference species="A2" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw sboTerm="SBO:0000012">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k6</ci>
              <ci>A3</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="chaperone_synthesis" name="Chaperone synthesis" reversible="false" sboTerm="SBO:0000393">
        <listOfReactants>
          <speciesReference species="A3" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="A6" stoichiometry="1" constant="true"/>
          <speciesReference species="A2" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw sboTerm="SBO:0000012">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k7</ci>
              <ci>A3</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="sigma_release" name="Sigma release" reversible="false" sboTerm="SBO:0000180">
        <listOfReactants>
          <speciesReference species="A7" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="A2" stoichiometry="1" constant="true"/>
          <speciesReference species="A6" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw sboTerm="SBO:0000012">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k8</ci>
              <ci>A7</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="sigma_capture" name="Sigma capture" reversible="false" sboTerm="SBO:0000177">
        <listOfReactants>
          <speciesReference species="A2" stoichiometry="1" constant="true"/>
          <speciesReference species="A6" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="A7" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw sboTerm="SBO:0000012">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k9</ci>
              <ci>A2</ci>
              <ci>A6</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="protein_capture" name="Protein capture" reversible="false" sboTerm="SBO:0000177">
        <listOfReactants>
          <speciesReference species="A6" stoichiometry="1" constant="true"/>
          <speciesReference species="A8" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="A9" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw sboTerm="SBO:0000012">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k10</ci>
              <ci>A6</ci>
              <ci>A8</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="protein_decay" name="Protein decay" reversible="false" sboTerm="SBO:0000179">
        <listOfReactants>
          <speciesReference species="A8" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw sboTerm="SBO:0000012">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k11</ci>
              <ci>A8</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="protein_release" name="Protein release" reversible="false" sboTerm="SBO:0000180">
        <listOfReactants>
          <speciesReference species="A9" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="A6" stoichiometry="1" constant="true"/>
          <speciesReference species="A8" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw sboTerm="SBO:0000012">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k12</ci>
              <ci>A9</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="sigma_transcription" name="Sigma transcription" reversible="false" sboTerm="SBO:0000183">
        <listOfProducts>
          <speciesReference species="A1" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw sboTerm="SBO:0000012">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <ci>k13</ci>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="transcript_decay" name="Transcript decay" reversible="false" sboTerm="SBO:0000179">
        <listOfReactants>
          <speciesReference species="A1" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw sboTerm="SBO:0000012">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k14</ci>
              <ci>A1</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="sigma_proteolysis" name="Sigma proteolysis" reversible="false" sboTerm="SBO:0000179">
        <listOfReactants>
          <speciesReference species="A7" stoichiometry="1" constant="true"/>
          <speciesReference species="A4" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="A6" stoichiometry="1" constant="true"/>
          <speciesReference species="A4" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw sboTerm="SBO:0000012">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k15</ci>
              <ci>A7</ci>
              <ci>A4</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="folder_decay" name="Folder decay" reversible="false" sboTerm="SBO:0000179">
        <listOfReactants>
          <speciesReference species="A5" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw sboTerm="SBO:0000012">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k16</ci>
              <ci>A5</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="chaperone_decay" name="Chaperone decay" reversible="false" sboTerm="SBO:0000179">
        <listOfReactants>
          <speciesReference species="A6" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw sboTerm="SBO:0000012">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k17</ci>
              <ci>A6</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="protease_decay" name="Protease decay" reversible="false" sboTerm="SBO:0000179">
        <listOfReactants>
          <speciesReference species="A4" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw sboTerm="SBO:0000012">
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci>k18</ci>
              <ci>A4</ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
