import { createPrivateKey, X509Certificate } from 'node:crypto';

type Pem = string | Buffer;

/** OpenSSL's own errors do not say which input is at fault, and it ignores a `ca` that it cannot read. */
export function checkCredentials({ ca, cert, key }: { ca?: Pem; cert?: Pem; key?: Pem }): void {
  if (ca !== undefined) parsed('the TLS authority is not a PEM certificate', () => new X509Certificate(ca));
  if (cert === undefined || key === undefined) return;
  const certificate = parsed('the TLS certificate is not a PEM certificate', () => new X509Certificate(cert));
  const privateKey = parsed('the TLS key is not an unencrypted PEM private key', () => createPrivateKey(key));
  if (!certificate.checkPrivateKey(privateKey))
    throw new Error('the TLS key does not belong to the certificate');
}

function parsed<Value>(complaint: string, parse: () => Value): Value {
  try {
    return parse();
  } catch (cause) {
    throw new Error(complaint, { cause });
  }
}
