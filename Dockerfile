# One image serves the coordinator and every agent.
# The base needs a `python3` of version 3.11 or later, with its `venv` module.
ARG BASE_IMAGE=python:3.12-slim

FROM ${BASE_IMAGE} AS environment
ENV PATH=/opt/proxmesh/bin:/opt/venv/bin:$PATH PYTHONPATH=/opt/proxmesh PYTHONUNBUFFERED=1 HOME=/tmp
RUN python3 -m venv /opt/venv \
    && useradd --uid 10001 --no-create-home --home-dir /tmp proxmesh \
    && install --directory --owner proxmesh /state
ENTRYPOINT ["proxmesh"]

# A stage of its own, so that only a changed list of libraries installs them again.
FROM environment AS package
COPY . /source
RUN pip install --no-cache-dir --no-deps --target /opt/proxmesh /source \
    && python -c "from importlib.metadata import requires; \
print(*(line for line in requires('proxmesh') if 'extra ==' not in line), sep='\n')" \
        > /opt/requirements.txt

FROM environment
COPY --from=package /opt/requirements.txt /opt/
# Compiled now, since the image's user could not keep the result; what a run never imports is not.
RUN pip install --no-cache-dir --no-compile --requirement /opt/requirements.txt \
    && cd /opt/venv/lib/python3*/site-packages \
    && find scipy sklearn networkx matplotlib -type d -name tests -prune -exec rm -r {} + \
    && python -m compileall -q -j 0 -x '/(sklearn|matplotlib|fontTools|PIL|pygments)/' .
COPY --from=package /opt/proxmesh /opt/proxmesh
USER 10001
