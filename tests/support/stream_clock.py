"""Simulated time for a stream's reader and its download threads."""

import math
import threading
from types import SimpleNamespace

from player.source.clock import Clock

UNIX_TIME_AT_ZERO = 1_800_000_000.0


class SimulatedClock(Clock):
    """Time moves only while every thread waits, and then one of them goes on.

    A server's thread that sleeps stands in for the thread that it is answering.
    """

    def __init__(self, time=0.0):
        self.time, self.skew = time, 0.0
        self._lock = threading.Lock()
        self._waiters = []
        self._strangers = set(threading.enumerate())
        self._is_stopped = False

    def now(self):
        return self.time

    def unix_time(self):
        return UNIX_TIME_AT_ZERO + self.time + self.skew

    def pause(self, seconds, token=None):
        self._wait(lambda: False, seconds, token.check if token else lambda: None)

    def wait_for(self, changed, is_ready, seconds):
        if not is_ready():
            held = changed._release_save()  # its lock may be held more than once
            try:
                self._wait(is_ready, seconds)
            finally:
                changed._acquire_restore(held)
        return is_ready()

    def stop(self):
        self._is_stopped = True

    def _wait(self, is_ready, seconds, check=lambda: None):
        until = math.inf if seconds is None else self.time + seconds
        me = SimpleNamespace(is_ready=is_ready, until=until, turn=threading.Event())
        with self._lock:
            self._waiters.append(me)
        try:
            # A thread that ends does not say so, so the others look again now and then.
            self._pass_turn()
            while not (me.turn.wait(0.02) or self._is_stopped):
                self._pass_turn()
                check()
        finally:
            with self._lock:
                self._waiters = [waiter for waiter in self._waiters if waiter is not me]
        check()

    def _pass_turn(self):
        with self._lock:
            threads = set(threading.enumerate()) - self._strangers
            if len(self._waiters) <= sum(thread.name == "pplay-segments" for thread in threads):
                return
            ready = next((waiter for waiter in self._waiters if waiter.is_ready()), None)
            chosen = ready or min(self._waiters, key=lambda waiter: waiter.until)
            if not ready:
                assert chosen.until < math.inf, "every thread waits for ever"
                self.time = max(self.time, chosen.until)
            self._waiters = [waiter for waiter in self._waiters if waiter is not chosen]
            chosen.turn.set()
