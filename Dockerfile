# One image serves the coordinator and every agent.
# The base needs a `python3` of version 3.11 or later, with its `venv` module.
ARG BASE_IMAGE=python:3.12-slim

# pip's settings may hold passwords, so they stay in stages that the image only copies from.
FROM ${BASE_IMAGE} AS installer
# The last is PEM text: more authorities for pip to trust.
ARG PIP_INDEX_URL PIP_EXTRA_INDEX_URL PIP_TRUSTED_HOST PROXMESH_PIP_CA
RUN python3 -m venv /opt/venv \
    && keep() { [ -z "$2" ] || /opt/venv/bin/pip config --quiet --site set "global.$1" "$2"; } \
    && keep index-url "$PIP_INDEX_URL" \
    && keep extra-index-url "$PIP_EXTRA_INDEX_URL" \
    && keep trusted-host "$PIP_TRUSTED_HOST" \
    && keep cert "${PROXMESH_PIP_CA:+/opt/ca.pem}" \
    && { cat /etc/ssl/certs/ca-certificates.crt; echo "$PROXMESH_PIP_CA"; } > /opt/ca.pem

# A stage of its own, so that only a changed list of libraries installs them again.
FROM installer AS package
COPY . /source
RUN /opt/venv/bin/pip install --no-cache-dir --no-deps --target /opt/proxmesh /source \
    || { echo "If pip cannot reach its index, set PIP_INDEX_URL or PROXMESH_PIP_CA."; exit 1; } \
    && PYTHONPATH=/opt/proxmesh python3 -c "from importlib.metadata import requires; \
print(*(line for line in requires('proxmesh') if 'extra ==' not in line), sep='\n')" \
        > /opt/requirements.txt

FROM installer AS libraries
COPY --from=package /opt/requirements.txt /opt/
# What a run imports is compiled now, since the image's user could not keep the result.
RUN /opt/venv/bin/pip install --no-cache-dir --no-compile --requirement /opt/requirements.txt \
    && cd /opt/venv/lib/python3*/site-packages \
    && rm -rf /opt/venv/pip.conf /opt/venv/bin/pip* pip pip-* \
    && find numpy scipy sklearn networkx matplotlib -type d -name tests -prune -exec rm -r {} + \
    && unused='sklearn|joblib|narwhals|matplotlib|mpl_toolkits|fontTools|PIL|pygments|setuptools' \
    && unused="$unused|pkg_resources|f2py|scipy/(integrate|interpolate|io|ndimage|signal|stats)" \
    && python3 -m compileall -q -j 0 -x "/($unused)/" .

FROM ${BASE_IMAGE}
ENV PATH=/opt/proxmesh/bin:/opt/venv/bin:$PATH PYTHONPATH=/opt/proxmesh PYTHONUNBUFFERED=1 HOME=/tmp
RUN echo proxmesh:x:10001:10001::/tmp:/bin/false >> /etc/passwd \
    && install -d -o 10001 /state
USER 10001
ENTRYPOINT ["proxmesh"]
COPY --from=libraries /opt/venv /opt/venv
COPY --from=package /opt/proxmesh /opt/proxmesh
