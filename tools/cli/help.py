"""Plain `--help`: whole summaries, options in groups, and none of the types that they are parsed to."""

from typing import Any

from typer.core import TyperCommand, TyperGroup

from tools.cli.examples import EXAMPLES, TESTS


class Command(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        arguments = [each for each in self.params if _is_argument(each)]
        needed = [_term(each) for each in self.params if each.required and not _is_argument(each)]
        names = [_term(each) if each.required else f"[{_term(each)}]" for each in arguments]
        return [*names, *needed, "[OPTIONS]"]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        _write_parameters(self.params, formatter)
        _write_example(ctx, formatter)
        if any("--m3" in each.opts for each in self.params):
            formatter.write_paragraph()
            formatter.write_text(TESTS)


class Group(TyperGroup):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        _write_parameters(self.params, formatter)
        with formatter.section("Commands"):
            formatter.write_dl([(name, each.get_short_help_str(999)) for name, each in self.commands.items()])
        _write_example(ctx, formatter)


def _write_example(ctx: Any, formatter: Any) -> None:
    words = ctx.command_path.removeprefix(ctx.find_root().command_path).split()
    example = f"ifsar {' '.join(words)}" if len(words) > 1 else EXAMPLES[words[0] if words else "demo"]
    with formatter.section("Example"):
        formatter.write(f"  {example}\n")


def _write_parameters(parameters: list[Any], formatter: Any) -> None:
    sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
    for each in (each for each in parameters if not each.hidden):
        title = "Arguments" if _is_argument(each) else each.rich_help_panel or "Options"
        sections.setdefault(title, []).append((_term(each), _meaning(each)))
    for title, rows in sections.items():
        if rows:
            with formatter.section(title):
                formatter.write_dl(rows)


def _is_argument(parameter: Any) -> bool:
    return bool(parameter.param_type_name == "argument")


def _term(parameter: Any) -> str:
    if _is_argument(parameter):
        return str(parameter.metavar).strip("[]")
    flags = "/".join([*parameter.opts, *parameter.secondary_opts])
    return flags if parameter.is_flag else f"{flags} {parameter.metavar}"


def _meaning(parameter: Any) -> str:
    text, default = parameter.help or "", parameter.default
    if parameter.required or "[default:" in text or default is None or isinstance(default, bool):
        return text
    return f"{text} [default: {default:g}]" if isinstance(default, float) else f"{text} [default: {default}]"
