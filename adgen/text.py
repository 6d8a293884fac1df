"""Users' text, made safe to show."""


def one_line(text: str) -> str:
    """Without line breaks or control characters, which could end a comment or steer a terminal."""
    return "".join(character if character.isprintable() else " " for character in text)
