FROM python:3.11.13-slim-bookworm AS build
COPY . /source
RUN python -m venv /opt/aofd \
    && /opt/aofd/bin/pip install --no-cache-dir --constraint /source/constraints.txt /source

FROM python:3.11.13-slim-bookworm
RUN useradd --uid 10001 --create-home --home-dir /var/lib/aofd aofd
COPY --from=build /opt/aofd /opt/aofd
COPY config/europe.toml /etc/aofd/aofd.toml

# Inside a container, loopback would hide the page and the metrics from the published port too.
ENV PATH=/opt/aofd/bin:$PATH \
    AOFD_HTTP_HOST=0.0.0.0 \
    AOFD_STATE_DIRECTORY=/var/lib/aofd/state
USER 10001
WORKDIR /var/lib/aofd
EXPOSE 9464
ENTRYPOINT ["aofd"]
CMD ["run", "/etc/aofd/aofd.toml"]
