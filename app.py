"""The start page. Until the engine has loaded, a picture of it stands in."""

from pages.components import opening

opening.show_until_ready()

from pages.components.panels import start_page  # noqa: E402

start_page.show()
