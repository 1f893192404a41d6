import { EtherType, Space } from '../../net/numbers.ts';
import { defineFormat, type Format, type Outgoing } from '../format.ts';
import { shimsBehind } from '../gpe/fields.ts';
import { readShims, shimsLength, writeShims } from '../gpe/shims.ts';
import { type Header, MAX_REMOTE_CHECKSUMS, PAYLOAD_KINDS } from '../header.ts';
import { type Form, lispHeaderLength } from './compact.ts';
import { describeCompact, describeLisp } from './fields.ts';
import { Field, Flag, firstWord, HEADER_LENGTH, readWords, secondWord, Width } from './wire.ts';

export const lispFormat: Format = defineFormat({
  title: 'LISP (RFC 9300)',
  payloads: ['ipv4', 'ipv6'],
  read(view, at, end, header) {
    if (readBase(view, at, end, Width.lisp, header)) header.announceIp(view, end);
  },
  length: () => HEADER_LENGTH,
  write: (view, at, outgoing) => writeBase(view, at, outgoing, instanceFlag(outgoing.instance), Width.lisp),
  describe: (fields) => describeLisp(fields, false),
});

export const lispL2Format: Format = defineFormat({
  title: 'Layer 2 LISP',
  payloads: ['ethernet'],
  read(view, at, end, header) {
    if (readBase(view, at, end, Width.lisp, header)) header.announce(Space.etherType, EtherType.ethernet);
  },
  length: () => HEADER_LENGTH,
  // With the I flag always set, Linux's VXLAN on the same port reads the header as its own.
  write: (view, at, outgoing) => writeBase(view, at, outgoing, Flag.instance, Width.lisp),
  describe: (fields) => describeLisp(fields, false),
});

export const lispGpeFormat: Format = defineFormat({
  title: 'LISP Generic Protocol Extension',
  payloads: PAYLOAD_KINDS,
  recognises: (view, at, end) => at < end && (view.getUint8(at) & Flag.protocol) !== 0,
  read(view, at, end, header) {
    if (readBase(view, at, end, Width.gpe, header))
      readShims(view, at, end, view.getUint8(at + Field.nextProtocol), header);
  },
  length: (outgoing) => HEADER_LENGTH + shimsLength(outgoing),
  write(view, at, outgoing) {
    writeBase(view, at, outgoing, instanceFlag(outgoing.instance) | Flag.protocol, Width.gpe);
    view.setUint8(at + Field.nextProtocol, writeShims(view, at, outgoing));
  },
  isReusable: ({ trace }) => !trace,
  remoteRoom: () => MAX_REMOTE_CHECKSUMS,
  describe: (fields) => describeLisp(fields, true),
  parts: shimsBehind,
});

/**
 * Most of a compact packet's header is folded into its outer addresses, which a format does not see. So the caller
 * recognises it by its locators, reads those with `compact.ts`, and for form 2 calls `readLispWords` on them.
 */
export function compactFormat(form: Form): Format {
  const length = lispHeaderLength(form);
  return defineFormat({
    title: `Compact LISP, form ${form}`,
    payloads: ['ipv4'],
    omitsInnerChecksum: true,
    recognises: () => false,
    read(view, at, end, header) {
      if (!header.open(at, length, end)) return;
      header.dependsOnPayload = true;
      if (!(view.getUint8(at) & Flag.compact)) header.fail('malformed', 'its C flag is clear');
      else if (isCleartext(view, at, header) && form === 1)
        readLispWords(view.getInt32(at), view, at + Field.secondWord, Width.lisp, header);
    },
    length: () => length,
    write(view, at, { signals, instance }) {
      const flags = Flag.compact | instanceFlag(instance);
      view.setInt32(at, firstWord(signals, flags, Width.lisp));
      if (form === 1) view.setInt32(at + Field.secondWord, secondWord(signals, flags, instance));
    },
    isReusable: () => false,
    describe: (fields) => describeCompact(fields, form),
  });
}

export function instanceFlag(instance: number): number {
  return instance === 0 ? 0 : Flag.instance;
}

/** Takes the signals and the instance from a header's first word, and from its second, which lies at `second`. */
export function readLispWords(
  first: number,
  view: DataView,
  second: number,
  width: number,
  header: Header,
): void {
  readWords(first, view.getInt32(second), width, header.signals);
  if ((first >>> 24) & Flag.instance) header.readInstance(view, second, 3);
}

/** Returns whether the payload can be read. */
function readBase(view: DataView, at: number, end: number, width: number, header: Header): boolean {
  if (!header.open(at, HEADER_LENGTH, end)) return false;
  readLispWords(view.getInt32(at), view, at + Field.secondWord, width, header);
  return isCleartext(view, at, header);
}

/** The key bits announce an encrypted payload (RFC 8061). */
function isCleartext(view: DataView, at: number, header: Header): boolean {
  header.isEncrypted = (view.getUint8(at) & Flag.key) !== 0;
  if (header.isEncrypted) header.fail('unreadable', 'LISP with a key, encrypted');
  return !header.isEncrypted;
}

function writeBase(
  view: DataView,
  at: number,
  { signals, instance }: Outgoing,
  flags: number,
  width: number,
): void {
  view.setInt32(at, firstWord(signals, flags, width));
  view.setInt32(at + Field.secondWord, secondWord(signals, flags, instance));
}
