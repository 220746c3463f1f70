# docker build --tag acoca:0.1.0 .
# Add `--build-arg EXTRAS=learn` for the actor-critic and DDPG agents, which need TensorFlow.

FROM python:3.11-slim-bookworm AS build
ARG EXTRAS=""
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PATH=/opt/acoca/bin:$PATH
WORKDIR /src
# The dependencies get a layer of their own, which a change to the code leaves alone.
COPY pyproject.toml constraints.txt ./
COPY deploy/requirements.py deploy/
RUN python -m venv /opt/acoca \
    && python deploy/requirements.py "$EXTRAS" > requirements.txt \
    && pip install --constraint constraints.txt --requirement requirements.txt
COPY README.md LICENSE ./
COPY services/ services/
# The empty file tells acoca that an extra takes a new image, and not a pip install.
RUN pip install --no-deps . && touch /opt/acoca/acoca-image

FROM python:3.11-slim-bookworm AS runtime
# A new named volume takes its owner from the directory that it is mounted on.
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /tmp acoca \
    && install -d -o acoca -g acoca /data /config
COPY --from=build /opt/acoca /opt/acoca
ENV PATH=/opt/acoca/bin:$PATH PYTHONUNBUFFERED=1
USER 10001:10001
WORKDIR /data
EXPOSE 8080
CMD ["acoca", "serve", "--config", "/config/acoca.yaml", "--data-dir", "/data", "--host", "0.0.0.0"]

FROM build AS build-load
RUN pip install --constraint constraints.txt locust

FROM runtime AS load
COPY --from=build-load /opt/acoca /opt/acoca
COPY loadtests/ /loadtests/
CMD ["locust", "--locustfile", "/loadtests/locustfile.py", "--headless", "--only-summary"]

# Last, so that it is what a plain `docker build` makes.
FROM runtime
