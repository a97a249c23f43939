"""One summary for the terminal and for notebooks."""

import html


class Displayed:
    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        """(title, rows of label and text)."""
        raise NotImplementedError

    def __repr__(self) -> str:
        title, rows = self._summary()
        width = max(len(label) for label, _ in rows)
        return "\n".join([title, *(f"  {label:<{width}}  {text}" for label, text in rows)])

    def _repr_html_(self) -> str:
        title, rows = self._summary()
        left = 'style="text-align:left"'
        body = "".join(
            f"<tr><th {left}>{html.escape(label)}</th><td {left}>{html.escape(text)}</td></tr>"
            for label, text in rows
        )
        return f"<table><caption {left}>{html.escape(title)}</caption>{body}</table>"
