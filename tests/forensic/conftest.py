from tests.render.conftest import draw

__all__ = ["draw"]
