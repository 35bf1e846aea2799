"""Reads a display's legend."""


def legend_of(display):
    return [text.get_text() for text in display.ax_.get_legend().get_texts()]
