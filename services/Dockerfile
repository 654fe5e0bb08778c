# One image for every streamecg service. Build it from the top of the repository.
FROM python:3.11-slim AS build
COPY pyproject.toml README.md LICENSE /source/
COPY streamecg /source/streamecg
RUN python -m venv /opt/streamecg \
    && /opt/streamecg/bin/pip install --no-cache-dir "/source[cluster,demo,metrics]"

FROM python:3.11-slim
COPY --from=build /opt/streamecg /opt/streamecg
RUN useradd --system --create-home --uid 10001 streamecg \
    && install --directory --owner streamecg /data
ENV PATH=/opt/streamecg/bin:$PATH
USER streamecg
WORKDIR /data
# Compiles the kernels into the image. On another kind of processor they are compiled anew.
RUN streamecg demo --speed max --jsonl > /dev/null
CMD ["streamecg", "--help"]
