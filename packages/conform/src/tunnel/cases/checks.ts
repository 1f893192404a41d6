// The two commonest checks, and the changes that cases make to a draft.

import { geneve, gue, shim } from '@underpass/codecs/wire';
import type { Breach } from '../../case.ts';
import { viewOf, words } from '../../packets.ts';
import type { Draft } from '../draft.ts';
import type { Craft, Exchange, Peer } from '../peer.ts';
import { filler } from '../probe.ts';
import type { Check } from './entry.ts';

type Edit = (draft: Draft) => void;
type Crafts = readonly (Craft | ((peer: Peer) => Craft))[];

export function breach({ sent, answer }: Exchange, got: string, due: string): Breach {
  return { got, due, sent, received: answer?.carrier };
}

/** Each packet must reach the host whole. */
export function accepts(...crafts: Crafts): Check {
  return forEach(crafts, (exchange, what) => {
    const { probe, answer } = exchange;
    if (!answer) return breach(exchange, `it dropped a packet with ${what}`, 'an answer from the host');
    if (probe.isTooBigBy(answer) || probe.isIntactIn(answer)) return undefined;
    return breach(
      exchange,
      `the answer to a packet with ${what} shows other data`,
      'the data as it was sent',
    );
  });
}

/** No packet may reach the host, and the peer must go on working. */
export function refuses(...crafts: Crafts): Check {
  return forEach(
    crafts,
    (exchange, what) => exchange.answer && breach(exchange, `it delivered a packet with ${what}`, 'a drop'),
    // Here silence is the usual outcome, and each one takes time.
    { silences: 1 },
  );
}

function forEach(
  crafts: Crafts,
  judge: (exchange: Exchange, what: string) => Breach | undefined,
  usual: Craft = {},
): Check {
  return async (peer) => {
    for (const each of crafts) {
      const craft = typeof each === 'function' ? each(peer) : each;
      const found = judge(await peer.exchange({ ...usual, ...craft }), craft.what ?? 'nothing unusual');
      if (found) return found;
    }
    return undefined;
  };
}

/** Asks each peer only once. */
export function remembered(ask: (peer: Peer) => Promise<boolean>): (peer: Peer) => Promise<boolean> {
  const known = new WeakMap<Peer, Promise<boolean>>();
  return (peer) => {
    const answer = known.get(peer) ?? ask(peer);
    known.set(peer, answer);
    return answer;
  };
}

export function outer(fields: Partial<Draft>): Edit {
  return (draft) => Object.assign(draft, fields);
}

/** Sets these bits of the tunnel header. They are written in hex, from its first byte on. */
export function bits(hex: string): Edit {
  return ({ header }) => {
    for (const [at, mask] of Buffer.from(hex.replaceAll(' ', ''), 'hex').entries()) {
      header.writeUInt8(header.readUInt8(at) | mask, at);
    }
  };
}

export function byte(at: number, value: number): Edit {
  return ({ header }) => header.writeUInt8(value, at);
}

export function both(first: Edit, second: Edit): Edit {
  return (draft) => {
    first(draft);
    second(draft);
  };
}

/** One of the classes that are set aside for experiments, which no peer should know. */
const UNKNOWN_CLASS = 0xff7e;

/** `lengthByte` holds the three reserved bits too. */
export function geneveOption(type: number, length: number, lengthByte = length / 4): Buffer {
  return Buffer.concat([words(UNKNOWN_CLASS, (type << 8) | lengthByte), filler(length)]);
}

export function geneveOptions(...options: Buffer[]): Edit {
  return (draft) => {
    draft.header = Buffer.concat([draft.header, ...options]);
    draft.header.writeUInt8((draft.header.length - geneve.HEADER_LENGTH) / 4);
  };
}

/** Unassigned in both GPE registries. */
const UNKNOWN_SHIM = 0xc7;
/** In both GPE headers. */
export const NEXT_PROTOCOL = 3;

/** Puts a shim with a body of this length straight after the base header, which has no others. */
export function unknownShim(length: number, claimedLength = length): Edit {
  return (draft) => {
    const added = Buffer.concat([Buffer.alloc(shim.HEADER_LENGTH), filler(length)]);
    shim.writeHeader(
      viewOf(added),
      0,
      shim.HEADER_LENGTH + claimedLength,
      draft.header.readUInt8(NEXT_PROTOCOL),
    );
    draft.header = Buffer.concat([draft.header, added]);
    draft.header.writeUInt8(UNKNOWN_SHIM, NEXT_PROTOCOL);
  };
}

/** Lengthens a GUE header by surplus space, to at most the longest that it can be. */
export function gueSurplus(length: number): Edit {
  return (draft) => {
    const { header } = draft;
    const end = gue.headerLength(viewOf(header), 0);
    const added = Math.min(length, gue.MAX_HEADER_LENGTH - end);
    draft.header = Buffer.concat([header.subarray(0, end), filler(added), header.subarray(end)]);
    draft.header.writeUInt8((end + added - gue.HEADER_LENGTH) / 4);
  };
}
