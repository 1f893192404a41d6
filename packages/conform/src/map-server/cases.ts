// The cases for a map-server, in the order in which they build on each other.

import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { formatAddress, formatPrefix, type Prefix, parseAddress } from '@underpass/codecs';
import {
  Action,
  type Locator,
  type MappingRecord,
  verifySigned,
  type XtrIdentity,
} from '@underpass/codecs/lisp-control';
import { prefixesOverlap, sameAddress } from '@underpass/codecs/wire';
import { capabilitiesOf } from '@underpass/dataplane';
import { type Breach, type Outcome, Skip } from '../case.ts';
import { versionOf } from '../packets.ts';
import { habit, may, must, type Rule, should } from '../rule.ts';
import { ALGORITHMS, type Registered, type Resolved, type Server } from './server.ts';

const CONTROL = 'RFC 9301';

/** What the first contact found: the answer before anything was registered, and the first registration. */
export interface Contact {
  readonly unregistered: Resolved;
  readonly first: Registered;
}

interface Entry {
  readonly name: string;
  readonly rule: Rule;
  check(server: Server, contact: Contact): Promise<Outcome>;
}

/** Addresses for documentation, of which at least one lies outside any site but the default route. */
const STRANGERS = ['203.0.113.77', '198.51.100.77', '2001:db8:ffff:ffff::77', '3fff::77'].map(parseAddress);

export const CASES: readonly Entry[] = [
  {
    name: 'negative/unregistered',
    rule: should(CONTROL, '8.3'),
    check: async (_server, { unregistered }) => negative(unregistered, 1),
  },
  {
    name: 'register/notify',
    rule: must(CONTROL, '5.7'),
    async check(server, { first }) {
      const { key, prefix, client } = server;
      const { sent, notify } = first.notify ? first : await server.register();
      if (!notify && client.portProblem) throw new Skip(client.portProblem);
      if (notify?.message.type !== 'map-notify')
        return {
          got: 'it took the registration, and sent no Map-Notify',
          due: 'one, as the M bit asks',
          sent,
        };
      const found = { sent, received: notify.evidence };
      if (!verifySigned(notify.payload, notify.message, key.secret))
        return { got: 'the Map-Notify is not signed with the key', due: 'a MAC under the key', ...found };
      const isCopy = notify.message.records.some((record) => isFor(record, prefix));
      return isCopy
        ? undefined
        : { got: 'the Map-Notify lacks the record', due: 'a copy of what was registered', ...found };
    },
  },
  {
    name: 'register/mandatory-algorithm',
    rule: must(CONTROL, '5.6'),
    check: async (server) =>
      takes(server, await server.register({ key: ALGORITHMS['HMAC-SHA-256-128'] }), 'HMAC-SHA-256-128'),
  },
  {
    name: 'register/update',
    rule: must(CONTROL, '8.2'),
    check: async (server) => takes(server, await server.register(), 'a new weight'),
  },
  {
    name: 'register/wrong-key',
    rule: must(CONTROL, '5.7'),
    async check(server) {
      const registered = await server.register({ key: { secret: `not ${server.key.secret}` } });
      const { sent, notify } = registered;
      const resolved = await server.resolve();
      if (shows(resolved, registered))
        return {
          got: 'it took a registration under another key',
          due: 'a drop',
          sent,
          received: resolved.received,
        };
      return (
        notify && {
          got: 'it acknowledged a registration under another key',
          due: 'a drop',
          sent,
          received: notify.evidence,
        }
      );
    },
  },
  {
    name: 'register/replay',
    rule: must(CONTROL, '5.6'),
    async check(server) {
      if (!(await replay(server))) return undefined;
      // The RFC keeps the last nonce for each xTR-ID, so it is not clear about registrations that have none.
      const identity = { xtrId: randomBytes(16), siteId: randomBytes(8).readBigUInt64BE() };
      const found = await replay(server, identity);
      await server.register({ identity, ttlMinutes: 0 });
      await server.register();
      return found ?? 'it refuses a replay only of a Map-Register that has an xTR-ID';
    },
  },
  {
    name: 'reply/not-authoritative',
    rule: must(CONTROL, '5.4'),
    async check(server) {
      const resolved = await server.resolve();
      const { authoritative, locators } = positive(resolved);
      if (authoritative)
        return breach(resolved, 'a proxy reply has the A bit set', 'A clear: only an ETR sets it');
      const isLocal = locators.some(({ local }) => local);
      return isLocal
        ? {
            ...breach(resolved, 'a proxy reply has a locator with the L bit set', 'L clear'),
            level: 'should',
          }
        : undefined;
    },
  },
  {
    name: 'reply/locator-order',
    rule: habit(CONTROL, '5.5'),
    async check(server) {
      const { own, server: theirs } = server.client;
      const other = sameAddress(own.address, theirs.address) ? STRANGERS[0] : theirs.address;
      const rising = [own.address, other as Uint8Array].sort(
        (a, b) => a.length - b.length || Buffer.compare(a, b),
      );
      // The second must never be used, so nothing that follows the mapping sends to it.
      const locators = rising.toReversed().map((address): Locator => {
        const isOurs = sameAddress(address, own.address);
        return { address, priority: isOurs ? 1 : 255, weight: 0, reachable: isOurs };
      });
      const resolved = await settled(server, await server.register({ locators }));
      const got = positive(resolved).locators.map(({ address }) => (address ? formatAddress(address) : '?'));
      const due = rising.map(formatAddress);
      if (got.length !== due.length) throw new Skip('it does not answer with both of two locators');
      return got.join() === due.join()
        ? undefined
        : breach(resolved, `its locators are ${got.join(', ')}`, due.join(', '));
    },
  },
  {
    name: 'reply/longest-match',
    rule: must(CONTROL, '5.5'),
    async check(server) {
      const wide = await server.register();
      const narrow = await registerHalf(server);
      const inside = await server.resolve(server.half(1));
      if (!shows(inside, narrow) || !isFor(inside.record, server.half(1)))
        return wrongRecord(inside, server.half(1));
      const beside = await server.resolve(server.half(0));
      return shows(beside, wide) ? undefined : wrongRecord(beside, server.prefix);
    },
  },
  {
    name: 'reply/more-specifics',
    rule: must(CONTROL, '5.5'),
    async check(server) {
      await registerHalf(server);
      const resolved = await server.resolve(server.half(0));
      const narrow = server.half(1);
      // A record that is cut down so as to leave the narrower prefix out misleads no cache either.
      if (
        !prefixesOverlap(positive(resolved).eid, narrow) ||
        resolved.reply.records.some((each) => isFor(each, narrow))
      )
        return undefined;
      return breach(
        resolved,
        `the reply for ${formatPrefix(server.prefix)} leaves out ${formatPrefix(narrow)}`,
        'both records, or a cache sends all of it to one place',
      );
    },
  },
  {
    name: 'negative/outside',
    rule: should(CONTROL, '8.3'),
    check: async (server) => negative(await askForStranger(server), 15),
  },
  {
    name: 'negative/prefix',
    rule: should(CONTROL, '8.4'),
    async check(server) {
      const resolved = await askForStranger(server);
      const { record } = resolved;
      if (!record)
        return breach(resolved, 'no record of the reply covers the address', 'a prefix that holds it');
      if (!prefixesOverlap(record.eid, server.prefix)) return undefined;
      return breach(
        resolved,
        `the negative reply is for ${formatPrefix(record.eid)}`,
        `a prefix that leaves out ${formatPrefix(server.prefix)}`,
      );
    },
  },
  {
    name: 'register/planes',
    rule: may('RFC 8060', '5.6'),
    async check(server) {
      if (!server.takesPlanes) throw new Skip('needs --planes, as the LCAF crashes some servers');
      const planes = capabilitiesOf(['lisp', 'lisp-gpe'], false);
      const locators = [
        { address: server.client.own.address, planes, priority: 1, weight: 0, reachable: true },
      ];
      const { sent } = await server.register({ locators });
      const resolved = await server.tryResolve(server.addressIn(server.half(0)), planes);
      if (resolved?.record?.locators[0]?.planes === planes) return undefined;
      await server.resolve();
      return { got: 'its reply does not give the planes that were registered', due: 'the same LCAF', sent };
    },
  },
  {
    name: 'register/ttl-0',
    rule: should(CONTROL, '5.6'),
    async check(server) {
      const withdrawn = await server.withdraw();
      for (const half of [server.half(0), server.half(1)]) {
        const { record, received } = await server.resolve(half);
        if (!record?.locators.length || record.ttlMinutes === 0) continue;
        const got = `it still answers with ${formatPrefix(record.eid)}, which stays until it times out`;
        return { got, due: 'removal at once', sent: withdrawn?.sent, received };
      }
      return undefined;
    },
  },
];

const REPLAY_WAIT_MS = 300;

function breach({ sent, received }: Resolved, got: string, due: string): Breach {
  return { got, due, sent, received };
}

function isFor(record: MappingRecord | undefined, { address, length }: Prefix): boolean {
  return record?.eid.length === length && sameAddress(record.eid.address, address);
}

export function shows({ record }: Resolved, { weight }: Registered): boolean {
  return record?.locators.some((locator) => locator.weight === weight) ?? false;
}

/** Asks again if the answer is not yet that of the registration, which the server may still be storing. */
async function settled(server: Server, registered: Registered): Promise<Resolved> {
  const resolved = await server.resolve();
  if (shows(resolved, registered)) return resolved;
  await sleep(REPLAY_WAIT_MS);
  return server.resolve();
}

async function takes(server: Server, registered: Registered, what: string): Promise<Outcome> {
  const resolved = await settled(server, registered);
  if (shows(resolved, registered)) return undefined;
  const got = `it ${registered.notify ? 'acknowledged a registration, but does not answer with it' : 'ignored a registration'} with ${what}`;
  return { got, due: 'the new mapping in its replies', sent: registered.sent, received: resolved.received };
}

/** Registers twice, and sends the first message again. */
async function replay(server: Server, identity?: XtrIdentity): Promise<Breach | undefined> {
  const old = await server.register({ identity });
  const newer = await server.register({ identity });
  if (!shows(await settled(server, newer), newer)) throw new Skip('it does not take a second registration');
  let sent = old.sent;
  for (let tries = 0; tries < server.tries; tries++) sent = await server.client.send(old.payload, old.nonce);
  await server.client.answerTo([old.nonce], REPLAY_WAIT_MS);
  const resolved = await server.resolve();
  if (!shows(resolved, old)) return undefined;
  const got = 'an old Map-Register, sent again, undid a newer one';
  return { got, due: 'a drop, as its nonce is not greater', sent, received: resolved.received };
}

function positive({ record }: Resolved): MappingRecord {
  if (!record?.locators.length) throw new Skip('it does not answer with what was registered');
  return record;
}

function negative(resolved: Resolved, minutes: number): Outcome {
  const { record } = resolved;
  const due = `no locators, the action Natively-Forward, and a TTL of ${minutes} min`;
  if (!record) return breach(resolved, 'no record of the reply covers the address', due);
  if (record.action === Action.dropPolicyDenied) return 'its policy is to drop such packets';
  if (record.action === Action.nativelyForward && record.ttlMinutes === minutes) return undefined;
  return breach(resolved, `the reply has action ${record.action} and a TTL of ${record.ttlMinutes} min`, due);
}

function wrongRecord(resolved: Resolved, due: Prefix): Breach {
  const { record } = resolved;
  const got = record?.locators.length
    ? `it answered with the mapping of ${formatPrefix(record.eid)}`
    : 'it answered with no mapping';
  return breach(resolved, got, `that of ${formatPrefix(due)}`);
}

async function registerHalf(server: Server): Promise<Registered> {
  const registered = await server.register({ prefix: server.half(1) });
  if (!registered.notify && !shows(await server.resolve(server.half(1)), registered))
    throw new Skip('it does not let the site register a longer prefix');
  return registered;
}

async function askForStranger(server: Server): Promise<Resolved> {
  const { prefix } = server;
  const address = STRANGERS.find(
    (each) =>
      versionOf(each) === versionOf(prefix.address) &&
      !prefixesOverlap(prefix, { address: each, length: each.length * 8 }),
  );
  const resolved = address && (await server.tryResolve(address));
  if (resolved && !resolved.record?.locators.length) return resolved;
  await server.resolve();
  throw new Skip('it gave no negative reply for an address outside the prefix');
}
