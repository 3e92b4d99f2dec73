"""Small SBML models, written with libSBML."""

import libsbml


def document(species, reactions=(), parameters=None, rules=None, events=(), size=1, edit=None, level=(3, 2)):
    """Return a model's XML.

    A reaction is like `"S + I -> 2 I: beta * S * I"`, or has `<->`. A rule's key is a name, or `"X'"` for a
    rate rule. An event is a trigger and its assignments. `edit` is called with libSBML's model.
    """
    whole = libsbml.SBMLDocument(*level)
    model, parse = whole.createModel("model"), libsbml.parseL3Formula

    def fill(part, **values):
        for key, value in values.items():
            getattr(part, f"set{key}")(value)
        return part

    fill(model.createCompartment(), Id="town", Size=size, Constant=True)
    for name, amount in species.items():
        kind = {"BoundaryCondition": False, "Constant": False, "HasOnlySubstanceUnits": False}
        fill(model.createSpecies(), Id=name, Compartment="town", InitialAmount=amount, **kind)
    for name, value in (parameters or {}).items():
        fill(model.createParameter(), Id=name, Value=value, Constant=False)
    for name, formula in (rules or {}).items():
        rule = model.createRateRule() if name.endswith("'") else model.createAssignmentRule()
        fill(rule, Variable=name.rstrip("'"), Math=parse(formula))
    for number, text in enumerate(reactions, 1):
        ends, law = text.split(":")
        reaction = fill(model.createReaction(), Id=f"r{number}", Reversible="<->" in ends)
        for side, create in zip(ends.replace("<", "").split("->"), ("Reactant", "Product"), strict=True):
            for *count, name in (part.split() for part in side.split("+") if part.strip()):
                part = getattr(reaction, f"create{create}")()
                fill(part, Species=name, Stoichiometry=float(*count or [1]), Constant=True)
        reaction.createKineticLaw().setMath(parse(law))
    for number, (trigger, assignments) in enumerate(events, 1):
        event = fill(model.createEvent(), Id=f"e{number}", UseValuesFromTriggerTime=True)
        fill(event.createTrigger(), Math=parse(trigger), InitialValue=True, Persistent=True)
        for name, formula in assignments.items():
            fill(event.createEventAssignment(), Variable=name, Math=parse(formula))
    if edit:
        edit(model)
    return libsbml.writeSBMLToString(whole)


def add_function(model, name, formula):
    function = model.createFunctionDefinition()
    function.setId(name)
    function.setMath(libsbml.parseL3Formula(formula))


def rich():
    """Return a model with a little of everything that can be converted."""
    return document(
        {"S": 0.9, "I": 0.1, "R": 0, "C": 0, "W": 0},
        [
            "S -> I + C: beta * S * I / N",
            "I <-> R: f(I, 0.2) - 0.01 * R",
            "-> S: piecewise(0.01, time < 3, 0) * N",
        ],
        {"beta": 0.5, "N": 1},
        {"N": "S + I + R", "W'": "I - W"},
        [("time > 2", {"beta": "beta / 2"})],
        edit=lambda model: add_function(model, "f", "lambda(x, k, k * x)"),
    )


def with_namespace(match):
    """Undo the prefixes that ElementTree gives to tags."""
    spaces = {
        "sbml": "http://www.sbml.org/sbml/level3/version2/core",
        "math": "http://www.w3.org/1998/Math/MathML",
    }
    return f'<{match[1]} xmlns="{spaces[match[1]]}"' if match[1] else match[2]
