"""The title, icon and style sheet of every page. The opening uses them too, so this imports nothing slow."""

from __future__ import annotations

from functools import cache

import streamlit as st

from engine.home import dashboard_folder

WELCOME = (
    "A figure for every area, even where the survey is thin",
    "Areawise turns a survey and a list of the population into estimates for small areas, by borrowing strength "
    "from covariates and from nearby places. It tells you how far to trust each figure, and makes the map.",
)
_ABOUT = "Areawise: spatial small area estimation."


@cache
def asset(name: str) -> str:
    return (dashboard_folder() / "assets" / name).read_text(encoding="utf-8")


def configure(title: str) -> None:
    st.set_page_config(title, asset("icon.svg"), layout="wide", menu_items={"About": _ABOUT})


def add_style_sheet() -> None:
    st.html(f"<style>{asset('style.css')}{asset('map/map.css')}</style>")
