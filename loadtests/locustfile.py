"""The city's query mix against a running platform. See docs/how-to/load-test.md.

One Locust user sends every query, each from a greenlet of its own, so that a slow answer never delays
the next arrival. The shape sets the rate; Locust's number of users does not.
"""

import json
import math
import time
from argparse import ArgumentTypeError
from decimal import Decimal
from http.client import HTTPException
from urllib.request import ProxyHandler, build_opener
from urllib.request import Request as HttpRequest

import gevent
from answers import fault_in
from gevent.pool import Pool
from locust import FastHttpUser, events, task
from locust.exception import StopUser
from shapes import SHAPES, schedule
from tally import Tally, growth

from acoca.config import Config
from acoca.config.loader.document import parse_document
from acoca.demo.files import config_text

MAX_IN_FLIGHT = 900
"""Under the usual limit of 1,024 open files."""
TIMEOUT_S = 30
LEDGER_TRAIL_S = 2
LEDGER_TIMEOUT_S = 15

CITY = parse_document(config_text(), Config, name="city.yaml", environment={})


def positive(text):
    if not 0 < float(text) < math.inf:
        raise ArgumentTypeError(f"{text} is not a number above 0")
    return float(text)


@events.init_command_line_parser.add_listener
def add_options(parser):
    add = parser.add_argument
    add("--shape", env_var="LOAD_SHAPE", choices=list(SHAPES), default="steady")
    add("--rate", env_var="LOAD_RATE", type=positive, default=50.0, help="Queries a second at the peak.")
    add("--duration", env_var="LOAD_DURATION", type=positive, default=60.0, help="In seconds.")
    add("--seed", env_var="LOAD_SEED", type=int, default=1, help="Decides the queries and their times.")
    add("--key", env_var="ACOCA_KEY", default="", is_secret=True, help="A consumer's key, if keys are set.")
    add("--admin-key", env_var="ACOCA_ADMIN_KEY", default="", is_secret=True, help="To print costs too.")


def authorization(key):
    return {"Authorization": f"Bearer {key}"} if key else {}


class LedgerError(Exception):
    pass


class City(FastHttpUser):
    fixed_count = 1
    concurrency = MAX_IN_FLIGHT
    network_timeout = connection_timeout = TIMEOUT_S

    @task
    def run_the_shape(self):
        self.options = self.environment.parsed_options
        self.key = self.options.key or self.options.admin_key
        self.tally = Tally()
        self.environment.process_exit_code = 1  # A run that is cut short has not passed.
        try:
            faults = self.run_and_check()
            print(*(f"FAILED: {fault}" for fault in faults), sep="\n", end="\n" if faults else "")
            self.environment.process_exit_code = int(bool(faults))
        except LedgerError as error:
            print(f"FAILED: {error}")
        finally:
            if self.options.headless:
                gevent.spawn(self.environment.runner.quit)
        raise StopUser

    def run_and_check(self):
        whole_key = self.options.admin_key or self.key
        own_before, whole_before = self.ledger(self.key), self.ledger(whole_key)
        unsent, lag_s = self.send_all()

        gevent.sleep(LEDGER_TRAIL_S)
        give_up_at = time.monotonic() + LEDGER_TIMEOUT_S
        while (own := growth(own_before, self.ledger(self.key)))["queries"] < self.tally.queries:
            if time.monotonic() > give_up_at:
                break
            gevent.sleep(0.25)

        print("\nThe ledger for this run")
        for name, amount in growth(whole_before, self.ledger(whole_key)).items():
            print(f"  {name:<16}{amount:>12f}")
        print(f"The client counted {self.tally.queries} queries, and sent none over {lag_s:.3f} s late.")
        if not (faults := self.tally.disagreements(own)):
            print("The ledger agrees with the client.")
        if failures := self.environment.stats.total.num_failures:
            faults.append(f"{failures} queries got a wrong answer, an error or no reply")
        if unsent:
            faults.append(f"{unsent} queries were not sent, because {MAX_IN_FLIGHT} were waiting")
        if not self.tally.queries:
            faults.append("no query was answered")
        return faults

    def send_all(self):
        """How many arrivals found no room, and the longest that the client itself held one up."""
        options, asking = self.options, Pool(MAX_IN_FLIGHT)
        unsent, lag_s, started_at = 0, 0.0, time.monotonic()
        try:
            for at_s, request in schedule(options.shape, options.rate, options.duration, options.seed):
                gevent.sleep(max(0.0, started_at + at_s - time.monotonic()))
                lag_s = max(lag_s, time.monotonic() - started_at - at_s)
                if asking.full():
                    unsent += 1
                else:
                    asking.spawn(self.ask, request)
            asking.join()
        finally:
            asking.kill()
        return unsent, lag_s

    def ask(self, request):
        sla, headers = CITY.slas[request.sla], authorization(self.key)
        with self.client.post(
            "/v1/query", json=request.body, headers=headers, name=request.query.name, catch_response=True
        ) as response:
            status = response.status_code
            if status >= 500:
                self.tally.bill(sla, valid=False)
            elif status < 200:
                self.tally.unanswered += 1
            elif status == 200:
                try:
                    answer = json.loads(response.content)
                    self.tally.bill(sla, valid=answer["meta"]["valid"])
                except (KeyError, TypeError, ValueError, OSError, HTTPException):
                    answer = None
                    self.tally.unanswered += 1
                if fault := fault_in(answer, request, CITY):
                    response.failure(f"wrong answer: {fault}")
            else:
                response.failure(f"HTTP {status}")

    def ledger(self, key):
        """Not through Locust's client, whose statistics are for queries alone."""
        try:
            request = HttpRequest(f"{self.host.rstrip('/')}/v1/ledger", headers=authorization(key))
            with build_opener(ProxyHandler({})).open(request, timeout=TIMEOUT_S) as response:
                return json.load(response, parse_float=Decimal, parse_int=Decimal)
        except (OSError, ValueError, HTTPException) as error:
            raise LedgerError(f"cannot read the ledger: {error}. Check --host and --key.") from None
