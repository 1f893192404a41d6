import * as ipv4 from './ipv4.ts';
import * as ipv6 from './ipv6.ts';
import { Protocol } from './numbers.ts';

/** `truncated`: the bytes end before the packet does. `malformed`: no further bytes could make it valid. */
export type ParseResult = 'ok' | 'truncated' | 'malformed';

/**
 * Where the parts of an IPv4 or IPv6 packet lie, as offsets into the view that was parsed.
 * One instance is parsed again and again, so that parsing allocates nothing.
 */
export class IpLayout {
  /** 4 or 6 once every header has been found, even if the payload is truncated; otherwise 0. */
  version = 0;
  start = 0;
  /** Where the IP length says that the packet ends. Link padding may follow. */
  end = 0;
  /** The upper-layer protocol, past any options and extension headers. */
  protocol = 0;
  transport = 0;
  addressLength = 0;
  source = 0;
  destination = 0;
  /** The source of the pseudo-header. It differs from `source` under Mobile IPv6. */
  homeSource = 0;
  /** The destination of the pseudo-header. It differs from `destination` under source routing. */
  finalDestination = 0;
  /** The first bytes of the final destination that are not at `finalDestination`, but at `destination` (RFC 6554). */
  elided = 0;
  /** For IPv6, where a routing header lies, or 0. */
  routing = 0;
  /** The routing header has segments left and cannot be read, so the pseudo-header's destination is not known. */
  hasUnknownRoute = false;
  fragment: 'whole' | 'first' | 'later' = 'whole';

  /** A zero length field, as segmentation offload and jumbograms have, makes the packet run to `end`. */
  parse(view: DataView, start: number, end: number): ParseResult {
    return this.parsePlainIpv4(view, start, end) ? 'ok' : this.#parseAny(view, start, end);
  }

  /** As `parse`, for the commonest packet: whole IPv4 with no options, which ends at `end`. False leaves it unparsed. */
  parsePlainIpv4(view: DataView, start: number, end: number): boolean {
    const transport = start + ipv4.HEADER_LENGTH;
    if (transport > end) return false;
    const first = view.getInt32(start);
    if (first >> 24 !== ipv4.PLAIN_FIRST_WORD >> 8 || (first & 0xffff) !== end - start) return false;
    // The flags and offset, the TTL and the protocol.
    const middle = view.getInt32(start + ipv4.Field.fragment);
    if ((middle >> 16) & (ipv4.MORE_FRAGMENTS | ipv4.FRAGMENT_OFFSET)) return false;
    this.version = 4;
    this.start = start;
    this.end = end;
    this.protocol = middle & 0xff;
    this.transport = transport;
    this.addressLength = ipv4.ADDRESS_LENGTH;
    this.homeSource = this.source = start + ipv4.Field.source;
    this.finalDestination = this.destination = start + ipv4.Field.destination;
    this.fragment = 'whole';
    this.elided = 0;
    this.hasUnknownRoute = false;
    return true;
  }

  #parseAny(view: DataView, start: number, end: number): ParseResult {
    this.version = 0;
    this.start = start;
    this.fragment = 'whole';
    this.elided = 0;
    this.routing = 0;
    this.hasUnknownRoute = false;
    if (start >= end) return 'truncated';
    const version = view.getUint8(start) >> 4;
    if (version === 4) return this.#parseIpv4(view, start, end);
    return version === 6 ? this.#parseIpv6(view, start, end) : 'malformed';
  }

  #parseIpv4(view: DataView, start: number, end: number): ParseResult {
    const headerLength = ipv4.headerLength(view, start);
    if (headerLength < ipv4.HEADER_LENGTH) return 'malformed';
    if (start + headerLength > end) return 'truncated';
    const totalLength = view.getUint16(start + ipv4.Field.totalLength) || end - start;
    if (totalLength < headerLength) return 'malformed';

    const fragment = view.getUint16(start + ipv4.Field.fragment);
    if (fragment & ipv4.FRAGMENT_OFFSET) this.fragment = 'later';
    else if (fragment & ipv4.MORE_FRAGMENTS) this.fragment = 'first';
    this.version = 4;
    this.end = start + totalLength;
    this.protocol = view.getUint8(start + ipv4.Field.protocol);
    this.transport = start + headerLength;
    this.addressLength = ipv4.ADDRESS_LENGTH;
    this.source = start + ipv4.Field.source;
    this.homeSource = this.source;
    this.destination = start + ipv4.Field.destination;
    this.finalDestination =
      headerLength === ipv4.HEADER_LENGTH ? this.destination : ipv4.finalDestination(view, start);
    return this.end > end ? 'truncated' : 'ok';
  }

  #parseIpv6(view: DataView, start: number, end: number): ParseResult {
    this.transport = start + ipv6.HEADER_LENGTH;
    if (this.transport > end) return 'truncated';
    const payloadLength = view.getUint16(start + ipv6.Field.payloadLength);
    this.protocol = view.getUint8(start + ipv6.Field.nextHeader);
    this.end = payloadLength === 0 && this.protocol !== Protocol.none ? end : this.transport + payloadLength;
    this.addressLength = ipv6.ADDRESS_LENGTH;
    this.source = start + ipv6.Field.source;
    this.homeSource = this.source;
    this.destination = start + ipv6.Field.destination;
    this.finalDestination = this.destination;

    while (this.fragment !== 'later' && ipv6.isExtension(this.protocol)) {
      const result = this.#skipExtension(view, end);
      if (result !== 'ok') return result;
    }
    this.version = 6;
    return this.end > end ? 'truncated' : 'ok';
  }

  #skipExtension(view: DataView, end: number): ParseResult {
    const at = this.transport;
    const readable = at + ipv6.MIN_EXTENSION_LENGTH <= end;
    const length = readable ? ipv6.extensionLength(view, at, this.protocol) : ipv6.MIN_EXTENSION_LENGTH;
    if (at + length > this.end) return 'malformed';
    if (at + length > end) return 'truncated';

    if (this.protocol === Protocol.routing) {
      this.#followRoute(view, at, length);
    } else if (this.protocol === Protocol.destinationOptions) {
      this.homeSource = ipv6.homeAddress(view, at, length) || this.homeSource;
    } else if (this.protocol === Protocol.fragment) {
      const fragment = view.getUint16(at + ipv6.ExtensionField.fragment);
      if (fragment & ipv6.FRAGMENT_OFFSET) this.fragment = 'later';
      else if (fragment & ipv6.MORE_FRAGMENTS) this.fragment = 'first';
    }
    this.protocol = view.getUint8(at);
    this.transport = at + length;
    return 'ok';
  }

  /** While a route has segments left, the pseudo-header holds its last address (RFC 8200, section 8.1). */
  #followRoute(view: DataView, at: number, length: number): void {
    this.routing = at;
    if (view.getUint8(at + ipv6.ExtensionField.segmentsLeft) === 0) return;
    const last = ipv6.lastAddress(view, at, length);
    this.hasUnknownRoute = last === 0;
    if (last === 0) return;
    this.finalDestination = last;
    this.elided = ipv6.elidedBytes(view, at);
  }
}
