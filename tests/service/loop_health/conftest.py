from support.browser import browser, open_console

__all__ = ["browser", "open_console"]
