"""A function that is compiled with `inner` has no way in from Python, where a call would end the process."""

import ast


def decorators(function):
    return {ast.unparse(each).partition("(")[0] for each in function.decorator_list}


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
