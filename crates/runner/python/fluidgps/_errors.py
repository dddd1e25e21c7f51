"""What a call raises. A violated bound is a verdict, and none of these."""


class Error(Exception):
    """Any error of fluidgps. Its text is the message of the command line."""

    key: str | None
    """The path of the config key at fault, such as `flow.video.weight`."""
    line: int | None
    """Its line in the config file, from 1."""

    def __init__(self, message: str, key: str | None = None, line: int | None = None) -> None:
        super().__init__(message)
        self.key, self.line = key, line


class ConfigError(Error, ValueError):
    """A mistake in a config, a trace or a keyword."""


class FileError(Error):
    """A file or a folder cannot be read or written."""


class InternalError(Error):
    """A fault in fluidgps itself."""


class StudyWarning(UserWarning):
    """What the command line prints as a warning."""
