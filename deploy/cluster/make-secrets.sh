#!/bin/sh
# Makes the cluster's certificate and password, in secrets/ and .env beside this script.
# Arguments are further names for the certificate, such as DNS:nats.example.net or IP:192.0.2.10.
set -eu
cd "$(dirname "$0")"
if [ -e secrets/ca.key ] || [ -e .env ]; then
  echo "secrets/ or .env already exists; remove both to start afresh" >&2
  exit 2
fi

names=DNS:nats-1,DNS:nats-2,DNS:nats-3,DNS:localhost,IP:127.0.0.1
for name in "$@"; do names="$names,$name"; done

umask 077
mkdir -p secrets
for key in ca broker; do openssl ecparam -name prime256v1 -genkey -noout -out "secrets/$key.key"; done
openssl req -x509 -new -days 3650 -subj "/CN=Underpass CA" -key secrets/ca.key -out secrets/ca.pem

# Brokers show the certificate to each other as clients too.
printf 'subjectAltName=%s\nextendedKeyUsage=serverAuth,clientAuth\n' "$names" >secrets/broker.ext
openssl req -new -subj "/CN=Underpass broker" -key secrets/broker.key |
  openssl x509 -req -days 825 -CA secrets/ca.pem -CAkey secrets/ca.key -CAcreateserial \
    -extfile secrets/broker.ext -out secrets/broker.pem
chmod 644 secrets/ca.pem

# The leading letter keeps the broker's configuration parser from reading a number.
echo "UNDERPASS_NATS_PASSWORD=p$(openssl rand -hex 24)" >.env
