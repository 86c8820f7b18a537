"""A virtual X display of our own, and a viewer on it."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
from PIL import ImageGrab

from support.system import lacking


@contextmanager
def running(command, **options):
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def virtual_display():
    if not (shutil.which("Xvfb") and shutil.which("xdotool")):
        lacking("needs Xvfb and xdotool: sudo apt-get install xvfb xdotool")
    command = ["Xvfb", "-displayfd", "1", "-screen", "0", "640x480x24"]
    command += ["-nolisten", "tcp", "-noreset"]
    with running(command, stdout=subprocess.PIPE, text=True) as server:
        yield Desktop(f":{server.stdout.readline().strip()}")


class Desktop:
    def __init__(self, display):
        self.display = display
        self.environment = os.environ | {"DISPLAY": display}

    def viewer(self, project, *options):
        command = [sys.executable, "-m", "cavebake", "view", *options]
        return running(
            command, cwd=project.root, env=self.environment, stdout=subprocess.PIPE, text=True
        )

    def send(self, words):
        subprocess.run(["xdotool", *words.split()], env=self.environment, check=True)

    def picture(self):
        return np.asarray(ImageGrab.grab(xdisplay=self.display)).astype(int)

    def wait_for(self, condition):
        """The picture, once it meets the condition and has stopped changing."""
        deadline = time.monotonic() + 60
        previous = None
        while time.monotonic() < deadline:
            picture = self.picture()
            if condition(picture) and np.array_equal(picture, previous):
                return picture
            previous = picture
            time.sleep(0.15)
        raise AssertionError("the picture never became what was expected")

    def changes(self, words):
        before = self.picture()
        self.send(words)
        return self.wait_for(lambda picture: (picture != before).any(axis=2).mean() > 0.005)
