import logging


def is_not_of_an_earlier_test(record):
    """gRPC has one poller a process, which logs a late completion for a closed loop on the next test's."""
    error = record.exc_info[1] if record.exc_info else None
    return not ("PollerCompletionQueue" in record.getMessage() and str(error) == "Event loop is closed")


logging.getLogger("asyncio").addFilter(is_not_of_an_earlier_test)
