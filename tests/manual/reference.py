"""Write the pages of the reference that come from the code: `python -m tests.manual.reference`."""

import ast
import dataclasses
import importlib
import inspect
import itertools
import re
import textwrap
from typing import get_args, get_type_hints

import click
import msgspec

from daemon.cli import aofd
from daemon.cli.dialect import dialect_options
from daemon.cli.series_options import series_options
from tests.support import ROOT

FOLDER = ROOT / "docs/reference"
PACKAGES = [
    "optimiser",
    "optimiser.activation",
    "optimiser.reserve_capacity",
    "optimiser.day_ahead",
    "optimiser.capacity_auction",
    "optimiser.mfrr",
    "replay",
]
_NOTICE = "<!-- Generated from the code by `make reference`. Edit the code, and not this page. -->"
_WIDTH = 100


def pages():
    """The text of each page, by its file's name."""
    parts = {"commands.md": _commands(), "python-api.md": _python_api(), "schemas.md": _schemas()}
    return {name: "\n\n".join([_NOTICE, *filter(None, blocks)]) + "\n" for name, blocks in parts.items()}


def _commands():
    yield "# Commands and flags"
    yield (
        "This page holds what `--help` prints for each command. The [glossary](../glossary.md) explains the terms.\n"
        "The exit code is 0 when done, 1 for no solution or a failed verification, and 2 for bad input."
    )
    shared = {
        "Flags for series": _entries_of(series_options),
        "Flags for ambiguous files": _entries_of(dialect_options),
    }
    for context in _leaves(click.Context(aofd, info_name="aofd")):
        command = context.command
        yield f"## {context.command_path}"
        yield f"```text\n{' '.join([context.command_path, *command.collect_usage_pieces(context)])}\n```"
        yield _prose(command.help)
        options = [option for option in command.params if isinstance(option, click.Option) and not option.hidden]
        entries = [(_flag(option), _meaning(option)) for option in options]
        taken = [title for title, group in shared.items() if set(group) <= set(entries)]
        yield _list(entry for entry in entries if not any(entry in shared[title] for title in taken))
        if taken:
            links = (f"[{title.lower()}](#{title.lower().replace(' ', '-')})" for title in taken)
            yield f"It also takes the {' and the '.join(links)}."
    for title, group in shared.items():
        yield f"## {title}"
        yield _list(group)


def _entries_of(decorator):
    return [(_flag(option), _meaning(option)) for option in click.command()(decorator(lambda: None)).params]


def _leaves(context):
    if not isinstance(group := context.command, click.Group):
        yield context
        return
    for name in group.list_commands(context):
        yield from _leaves(click.Context(group.get_command(context, name), context, name))


def _flag(option):
    names = ", ".join([*option.opts, *option.secondary_opts])
    if option.is_flag:
        return names
    if isinstance(option.type, click.Choice):
        return f"{names} {'|'.join(option.type.choices)}"
    return f"{names} {option.metavar or option.type.name.split()[0].upper()}"


def _meaning(option):
    sentences = [re.sub(r"\s*\[default: (.*)\]", r" Default: \1.", option.help or "")]
    if option.show_default:
        sentences.append(f"Default: {option.default if option.show_default is True else option.show_default}.")
    if option.multiple and "repeat" not in sentences[0].lower():
        sentences.append("May be repeated.")
    if option.required:
        sentences.append("Required.")
    if option.envvar:
        sentences.append(f"The variable `{option.envvar}` sets it too.")
    return _prose(" ".join(sentences))


def _python_api():
    yield "# Python API"
    yield (
        "These public names keep working in every later release. [Using Python](python.md) has examples.\n"
        "Each package ends with the types that its cases and results hold. Their fields are public,\n"
        "but the modules that they lie in may change."
    )
    for package in map(importlib.import_module, PACKAGES):
        yield f"## {package.__name__}"
        yield _prose(package.__doc__)
        public = [getattr(package, name) for name in package.__all__]
        for item in sorted(public, key=inspect.isclass):
            yield f"### {package.__name__}.{item.__name__}"
            yield from _class(item) if inspect.isclass(item) else _function(item)
        if held := _held_by(public):
            yield f"### Types held in {package.__name__}"
        for kind in held:
            yield f"#### {kind.__name__}"
            yield from _class(kind, methods=False)


def _held_by(public):
    """The structs that the fields of these lead to, in the order in which they are met."""
    found = list(public)

    def visit(hint):
        if inspect.isclass(hint) and issubclass(hint, msgspec.Struct) and hint not in found:
            found.append(hint)
        for argument in get_args(hint):
            visit(argument)

    for item in found:
        if inspect.isclass(item) and issubclass(item, msgspec.Struct):
            for hint in get_type_hints(item).values():
                visit(hint)
    return found[len(public) :]


def _definition(item):
    """Types and defaults are shown as the source spells them, which no version of Python changes."""
    return ast.parse(textwrap.dedent(inspect.getsource(item))).body[0]


def _function(function):
    node = _definition(function)
    yield _signature(node, node.name)
    yield _prose(ast.get_docstring(node))
    path = inspect.getsourcefile(inspect.unwrap(function))
    yield f"It is defined in `{path.removeprefix(f'{ROOT}/')}`."


def _signature(node, name):
    if node.args.args and node.args.args[0].arg in ("self", "cls"):
        del node.args.args[0]
    returns = "" if node.name == "__init__" else f" -> {ast.unparse(node.returns)}"
    if any(ast.unparse(decorator).endswith("property") for decorator in node.decorator_list):
        return f"```text\n{name}{returns}\n```"
    arguments = list(_arguments(node.args))
    line = f"{name}({', '.join(arguments)}){returns}"
    if len(line) > _WIDTH:
        line = "\n".join([f"{name}(", *(f"    {argument}," for argument in arguments), f"){returns}"])
    return f"```text\n{line}\n```"


def _arguments(node):
    defaults = [None] * (len(node.args) - len(node.defaults)) + node.defaults
    for argument, default in zip([*node.args, *node.kwonlyargs], [*defaults, *node.kw_defaults], strict=True):
        if argument in node.kwonlyargs[:1]:
            yield "*"
        yield ast.unparse(argument) + _default(default)


def _class(kind, methods=True):
    node = _definition(kind)
    yield _prose(ast.get_docstring(node))
    yield _list(_fields(kind))
    for method in node.body if methods else ():
        if isinstance(method, ast.FunctionDef) and _is_for_users(kind, method):
            yield _signature(method, f"{node.name}.{method.name}".removesuffix(".__init__"))
            yield _prose(ast.get_docstring(method))


def _is_for_users(kind, method):
    """A struct is data to its users, so of its methods only those that make one are listed."""
    if issubclass(kind, msgspec.Struct):
        return "classmethod" in map(ast.unparse, method.decorator_list) and not method.name.startswith("_")
    return method.name == "__init__" or not method.name.startswith("_")


def _fields(kind):
    if issubclass(kind, msgspec.Struct):
        keys = {field.name: field.encode_name for field in msgspec.structs.fields(kind)}
    else:
        keys = {field.name: field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else {}
    owners = [owner for owner in reversed(kind.__mro__) if owner.__module__.split(".")[0] in PACKAGES]
    pairs = (pair for owner in owners for pair in itertools.pairwise([*_definition(owner).body, None]))
    for node, following in pairs:
        if isinstance(node, ast.AnnAssign) and (name := node.target.id) in keys:
            note = following.value.value if isinstance(following, ast.Expr) else ""
            key = "" if keys[name] == name else f" In JSON, `{keys[name]}`."
            yield f"{name}: {ast.unparse(node.annotation)}{_default(node.value)}", _prose(note + key)


def _default(node):
    if isinstance(node, ast.Call) and ast.unparse(node.func).endswith("field"):
        given = {keyword.arg: keyword.value for keyword in node.keywords}
        node = ast.Call(given["default_factory"], [], []) if "default_factory" in given else given.get("default")
    return f" = {ast.unparse(node)}" if node else ""


def _schemas():
    yield "# JSON Schemas"
    yield (
        "Each payload of the [topics](topics.md) has a JSON Schema, which is generated from its type.\n"
        "Those whose names begin with `in-` are inputs."
    )
    yield "\n".join(f"- [{path.stem}](../schemas/{path.name})" for path in sorted(ROOT.glob("docs/schemas/*.json")))


def _prose(text):
    """Help or a docstring as Markdown. Click marks a paragraph that keeps its lines with a backspace."""
    paragraphs = inspect.cleandoc(text or "").split("\n\n")
    return "\n\n".join(f"```text{each[1:]}\n```" if each.startswith("\b") else _escaped(each) for each in paragraphs)


def _escaped(text):
    """Flags become code, and outside code nothing is taken for markup."""
    pieces = re.split(r"(`[^`]*`|(?<![\w-])--[a-z][\w-]*)", text)
    pieces[::2] = [re.sub(r"([*\[\]])", r"\\\1", piece).replace("<", "&lt;") for piece in pieces[::2]]
    pieces[1::2] = [f"`{piece.strip('`')}`" for piece in pieces[1::2]]
    return "".join(pieces)


def _list(entries):
    """A table would not do, as GitHub and MkDocs disagree on how to write the bar of `a | b` in one."""
    return "\n".join(f"- `{code}`: {' '.join(text.split())}" if text else f"- `{code}`" for code, text in entries)


if __name__ == "__main__":
    for name, text in pages().items():
        (FOLDER / name).write_text(text, encoding="utf-8")
