import { mix } from '@underpass/analysis/tables';
import { formatAddress } from '@underpass/codecs';

/**
 * An IP address in a form that `===` compares and a Map takes as a key: a number for IPv4, and a string of eight
 * 16-bit characters for IPv6. A million flows can afford that, where they could not afford the printed form.
 */
export type Address = number | string;

/** A MAC address is its 48 bits. Zero stands for none. */
export type Mac = number;

const IPV6_WORDS = 4;
/** The virtual routers of VRRP for IPv4 and IPv6, HSRP 1 and HSRP 2: each range's start and size. */
const VIRTUAL_ROUTERS = [
  [0x00005e000100, 0x200],
  [0x00000c07ac00, 0x100],
  [0x00000c9ff000, 0x1000],
] as const;

export function addressText(address: Address): string {
  const view = new DataView(new ArrayBuffer(typeof address === 'number' ? 4 : 16));
  if (typeof address === 'number') view.setInt32(0, address);
  else for (let at = 0; at < address.length; at++) view.setUint16(2 * at, address.charCodeAt(at));
  return formatAddress(new Uint8Array(view.buffer));
}

export function versionOf(address: Address): 4 | 6 {
  return typeof address === 'number' ? 4 : 6;
}

export function isLinkLocal(address: Address): boolean {
  return typeof address === 'string' && address.charCodeAt(0) === 0xfe80;
}

export function isMulticast(address: Address): boolean {
  return typeof address === 'number' ? address >>> 28 === 0xe : address.charCodeAt(0) >> 8 === 0xff;
}

export function macAt(view: DataView, at: number): Mac {
  return view.getUint16(at) * 2 ** 32 + view.getUint32(at + 2);
}

export function macText(mac: Mac): string {
  return mac
    .toString(16)
    .padStart(12, '0')
    .replace(/..(?!$)/g, '$&:');
}

export function isGroup(mac: Mac): boolean {
  return Math.floor(mac / 2 ** 40) % 2 === 1;
}

/** Several routers may own such an address, and they send from their own addresses instead. */
export function isVirtualRouter(mac: Mac): boolean {
  return VIRTUAL_ROUTERS.some(([start, size]) => mac >= start && mac < start + size);
}

/** One address of the packet in hand. It is read again for each packet, and allocates only when it is kept. */
export class AddressReader {
  /** For IPv4, the address itself. */
  hash = 0;
  version: 4 | 6 = 4;
  readonly #words = new Int32Array(IPV6_WORDS);

  get isMulticast(): boolean {
    if (this.version === 6) return (this.#words[0] ?? 0) >>> 24 === 0xff;
    return this.hash >>> 28 === 0xe || this.hash === -1;
  }

  get isUnspecified(): boolean {
    return this.version === 4 ? this.hash === 0 : this.#words.every((word) => word === 0);
  }

  read(view: DataView, at: number, version: number): void {
    if (version === 4) this.setIpv4(view.getInt32(at));
    else this.readPrefix(view, at, IPV6_WORDS * 32);
  }

  setIpv4(address: number): void {
    this.version = 4;
    this.hash = address;
  }

  /** Takes the first `length` bits of an IPv6 address, and leaves the rest zero. */
  readPrefix(view: DataView, at: number, length: number): void {
    this.version = 6;
    this.hash = 6;
    for (let word = 0; word < IPV6_WORDS; word++) {
      const bits = Math.min(32, length - 32 * word);
      const value = bits > 0 ? view.getInt32(at + 4 * word) & (-1 << (32 - bits)) : 0;
      this.#words[word] = value;
      this.hash = mix(this.hash, value);
    }
  }

  keep(): Address {
    if (this.version === 4) return this.hash;
    const [a = 0, b = 0, c = 0, d = 0] = this.#words;
    return String.fromCharCode(a >>> 16, a, b >>> 16, b, c >>> 16, c, d >>> 16, d);
  }
}
