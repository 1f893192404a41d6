// LISP control messages built by hand from RFC 9301. They share no code with the product, so they can judge it.
import { createHmac, randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { concat, fromHex, toHex } from './bytes.ts';
import { integers, readPcap } from './capture-files.ts';
import { ipv4, udp } from './packets.ts';
import { capturePath } from './paths.ts';

const be = (size, ...values) => integers(size, values, false);
const ETHERNET_IPV4_UDP = 42;

export const OOR_KEY = 'overlay-test-key';

/** The UDP payloads of a capture of LISP over IPv4. */
export const controlMessages = (path = capturePath('oor/oor-control.pcap')) =>
  readPcap(path).packets.map((frame) => frame.slice(ETHERNET_IPV4_UDP));

export const randomNonce = () => randomBytes(8).readBigUInt64BE();

export const lcaf = (type, body, detail = 0) =>
  concat(be(2, 16387, 0), be(1, type, detail), be(2, body.length), body);

/** Dotted IPv4, the hex digits of an IPv6 or MAC address, or a ready-made field. */
export function afi(address) {
  if (typeof address !== 'string') return address;
  if (address.includes('.')) return concat(be(2, 1), Uint8Array.from(address.split('.'), Number));
  return concat(be(2, address.length === 12 ? 6 : 2), fromHex(address));
}

export const inInstance = (instance, address, mask = 0) =>
  lcaf(2, concat(be(4, instance), afi(address)), mask);
export const withPlanes = (bitmap, address) => lcaf(16, concat(be(4, bitmap), afi(address)));

export const locator = (address, { priority = 1, weight = 100, flags = 1 } = {}) =>
  concat(be(1, priority, weight, 255, 0), be(2, flags), afi(address));

/** Each locator is an address or the result of `locator`. */
export function record(eid, length, locators = ['192.0.2.1'], { ttl = 10, version = 0 } = {}) {
  const built = locators.map((item) => (typeof item === 'string' ? locator(item) : item));
  return concat(be(4, ttl), be(1, locators.length, length), be(2, 0, version), afi(eid), ...built);
}

const hmac = (algorithm, key, bytes) =>
  createHmac(algorithm === 1 ? 'sha1' : 'sha256', key)
    .update(bytes)
    .digest();

/** Asks for proxy replies and a Map-Notify unless `word` says otherwise. `trailer` is 24 bytes. */
export function mapRegister(records, key, options = {}) {
  const {
    nonce = randomNonce(),
    keyId = 0,
    algorithm = 2,
    length = 32,
    trailer,
    signTrailer = true,
  } = options;
  const word = (options.word ?? 0x38000100) + (trailer ? 0x02000000 : 0) + records.length;
  const body = concat(
    be(4, word),
    be(8, nonce),
    be(1, keyId, algorithm),
    be(2, length),
    new Uint8Array(length),
    ...records,
  );
  const bytes = trailer ? concat(body, trailer) : body;
  bytes.set(hmac(algorithm, key, signTrailer ? bytes : body).subarray(0, length), 16);
  return bytes;
}

export const mapNotifyAck = (nonce, key) => mapRegister([], key, { nonce, word: 0x50000000 });

/** Whether the HMAC over all but the last `unsigned` bytes is right. */
export function isSigned(message, key, unsigned = 0) {
  const end = 16 + message[15];
  const zeroed = Uint8Array.from(message.subarray(0, message.length - unsigned)).fill(0, 16, end);
  return (
    message[15] > 0 && toHex(hmac(message[13], key, zeroed)).startsWith(toHex(message.subarray(16, end)))
  );
}

/** `eids` are `[address, length]`. A 24-byte `trailer` makes it a subscription. */
export function mapRequest(
  eids,
  { nonce = randomNonce(), itrRloc = '192.0.2.99', sourceEid = be(2, 0), trailer, word = 0x10000000 } = {},
) {
  const records = eids.map(([address, length]) => concat(be(1, trailer ? 0x80 : 0, length), afi(address)));
  const first = word + (trailer ? 0x00100000 : 0) + eids.length;
  return concat(be(4, first), be(8, nonce), afi(sourceEid), afi(itrRloc), ...records, trailer ?? be(1));
}

export const ecm = (payload, sourcePort = 4342) =>
  concat(be(4, 0x80000000), ipv4(udp({ sourcePort, destinationPort: 4342, payload })));

async function bound(host, port = 0) {
  const socket = createSocket(host.includes(':') ? 'udp6' : 'udp4').bind(port, host);
  await once(socket, 'listening');
  return socket.unref();
}

/** A loopback socket that talks to the map-server at `serverPort`. */
export async function udpPeer(serverPort, { host = '127.0.0.1', port = 0, server = '127.0.0.1' } = {}) {
  const socket = await bound(host, port);
  const inbox = [];
  socket.on('message', (bytes) => inbox.push(new Uint8Array(bytes)));
  const send = (bytes) => socket.send(bytes, serverPort, server);
  async function next() {
    if (inbox.length === 0) await once(socket, 'message', { signal: AbortSignal.timeout(20_000) });
    return inbox.shift();
  }
  return {
    socket,
    port: socket.address().port,
    inbox,
    send,
    next,
    exchange(bytes) {
      send(bytes);
      return next();
    },
    close: () => socket.close(),
  };
}
