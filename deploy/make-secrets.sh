#!/bin/sh
# Makes a self-signed certificate and one caller's token, to try the server out with.
#
#     deploy/make-secrets.sh [DIRECTORY]
set -eu

secrets=${1:-$(dirname "$0")/secrets}
if [ -e "$secrets" ]; then
    echo "$secrets exists already; remove it to make new secrets" >&2
    exit 1
fi
mkdir -m 700 "$secrets"
cd "$secrets"

openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 365 \
    -subj /CN=drssd -addext subjectAltName=DNS:drssd,DNS:localhost,IP:127.0.0.1 \
    -keyout tls.key -out tls.crt
openssl rand -hex 32 >client.token
echo "desk $(cat client.token)" >tokens

# The container's user reads these through mounts. The directory keeps other users of the host out.
chmod 644 tls.crt tls.key tokens
echo "wrote tls.crt, tls.key, tokens and client.token to $secrets"
