"""A function that is compiled with `inner` has no way in from Python, where a call would end the process."""

import ast


def decorators(function):
    return {ast.unparse(each).partition("(")[0] for each in function.decorator_list}


def taken_from_kernels(tree):
    """Return the names that a module imports from the kernels, or looks up in one of their modules."""
    imports = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom) and "kernels" in (node.module or "")]
    local = {alias.asname or alias.name for node in imports for alias in node.names}
    attributes = [node for node in ast.walk(tree) if isinstance(node, ast.Attribute)]
    looked_up = {node.attr for node in attributes if isinstance(node.value, ast.Name) and node.value.id in local}
    return looked_up | {alias.name for node in imports for alias in node.names}


def test_only_compiled_code_calls_the_inner_functions(repository):
    trees = [ast.parse(path.read_text()) for path in (repository / "bids_phasesync/kernels").glob("*.py")]
    functions = [node for tree in trees for node in tree.body if isinstance(node, ast.FunctionDef)]
    inner = {function.name for function in functions if "inner" in decorators(function)}
    callers = {
        function.name
        for function in functions
        if not decorators(function) & {"inner", "njit", "compiled"}
        for call in ast.walk(function)
        if isinstance(call, ast.Call) and ast.unparse(call.func).rpartition(".")[2] in inner
    }
    assert len(inner) > 10 and callers == {"shift_null"}  # which returns a kernel
    others = (path for path in (repository / "bids_phasesync").rglob("*.py") if path.parent.name != "kernels")
    taken = set().union(*(taken_from_kernels(ast.parse(path.read_text())) for path in others))
    assert "shift_null" in taken and not taken & inner
