// What a router sends to peers that may be other implementations, and what it takes from them.
import { toHex } from '@support/bytes.ts';
import { controlMessages, isSigned, OOR_KEY } from '@support/lisp-control.ts';
import { ipv6, udp } from '@support/packets.ts';
import { capturePath } from '@support/paths.ts';
import { parseAddress, parsePrefix } from '@underpass/codecs';
import { decodeControl, encodeControl, encodeSigned } from '@underpass/codecs/lisp-control';
import { lisp } from '@underpass/codecs/wire';
import { describe, expect, test } from 'vitest';
import { Etr, Itr, recordsOf } from '../src/index.ts';
import {
  askingItr,
  destinationOf,
  fromServer,
  KEY,
  load,
  mapServer,
  notify,
  packetTo,
  prefix,
  record,
  site,
  staticItr,
  World,
} from './world.ts';

test('a router sends what Open Overlay Router was seen to accept, and takes its answers', () => {
  const [watch, watched, register, notified, seek, sought, solicit, , , ask, told, probe, probed] =
    controlMessages(capturePath('oor/oor-underpass.pcap'));
  const world = new World();
  const common = {
    site: site(0, {
      eids: [parsePrefix('203.0.113.0/25')],
      rlocs: ['192.0.2.22'],
      planes: ['lisp-gpe', 'gue', 'lisp'],
    }),
    environment: world,
    mapServer: {
      endpoint: { address: parseAddress('192.0.2.1'), port: 4342 },
      key: Buffer.from(OOR_KEY),
      algorithm: 'hmac-sha-1',
      wallClock: () => Number(decodeControl(register).nonce / 1000n),
    },
    knownSites: [{ eids: [prefix('198.51.100.0/25')], rlocs: [] }],
  };
  const etr = world.add(new Etr(common));
  const itr = world.add(new Itr({ ...common, subscribeAs: 'router ours' }));

  /** Only nonces and xTR-IDs may differ from the recording, and so the checksum inside an ECM. */
  const blanked = (bytes) => {
    const copy = Uint8Array.from(bytes);
    return toHex(copy[0] === 0x80 ? copy.fill(0, 30, 32).fill(0, 36, 44).fill(0, -15) : copy.fill(0, 4, 12));
  };
  const exchange = (question, answer) => {
    const [{ bytes, message }, ...more] = world.take();
    expect([blanked(bytes), more]).toEqual([blanked(question), []]);
    if (!answer) return;
    const reply = Buffer.from(answer);
    reply.writeBigUInt64BE(message.nonce, 4);
    for (const machine of [itr, etr]) machine.receive(fromServer(reply));
  };

  etr.register();
  exchange(watch, watched);
  exchange(register, notified);
  expect(etr.registered).toBe(true);
  world.pass(100);
  exchange(seek, sought);
  world.pass(100);
  exchange(solicit);
  itr.route(packetTo('198.51.100.2'));
  exchange(ask, told);
  const tunnel = itr.route(packetTo('198.51.100.2'));
  expect([tunnel.plane.name, destinationOf(tunnel)]).toEqual(['lisp', '192.0.2.11']);
  world.pass(100);
  exchange(probe, probed);
  expect(itr.counters.refusedAnswers).toBe(0);
});

describe('asking', () => {
  test.each([
    [undefined, undefined],
    [true, 0x41],
  ])('with multipleDataPlanes %s, the ITR-RLOC has the planes %s', (multipleDataPlanes, planes) => {
    const own = site(0, { planes: ['gue', 'gte', 'lisp'], rco: true });
    const { world, where } = askingItr({ site: own, mapServer: { ...mapServer, multipleDataPlanes } });
    where();
    expect(world.requests()[0].message.itrRlocs[0].planes).toBe(planes);
  });

  test('ten requests in vain are followed by a pause of 30 s, which the return of the map-server ends', () => {
    const { world, itr, where } = askingItr();
    world.pass(39_000, () => where());
    expect(world.requests()).toHaveLength(10);
    world.pass(11_000, () => where());
    expect(world.requests()).toHaveLength(10);
    itr.refreshMappings();
    where();
    expect(world.requests()).toHaveLength(1);
  });

  test.each([
    ['224.0.0.22', () => packetTo('224.0.0.22')],
    ['ff02::16', () => load(ipv6(udp(), { destination: toHex(parseAddress('ff02::16')) }))],
  ])('%s is not looked up', (_group, packet) => {
    const { world, itr } = askingItr();
    expect([itr.route(packet()), world.sent]).toEqual(['no-mapping', []]);
  });

  test("a site's declared planes count for its plain locators", () => {
    const knownSites = [{ eids: [prefix('10.2.0.0/16')], rlocs: [], planes: 0x08 }];
    const { itr, learn } = askingItr({ site: site(0, { planes: ['vxlan-gpe'] }), knownSites });
    learn('10.2.0.1', [record('10.2.0.0/16')]);
    expect(itr.route(packetTo()).plane.name).toBe('vxlan-gpe');
  });

  test.each(['255.255.255.255', '224.0.0.1'])('nothing is sent to the locator %s', (locator) => {
    const { learn, where } = askingItr();
    learn('10.2.0.1', [record('10.2.0.0/16', [locator])]);
    expect(where()).toBe('no-locator');
  });

  test.each([
    ['go unanswered', undefined, true],
    ['are answered without the A flag', record('10.2.0.0/16'), true],
    [
      'tell of other locators',
      record('10.2.0.0/16', ['192.0.2.2', '192.0.2.3'], { authoritative: true }),
      true,
    ],
    ['do', record('10.2.0.0/16', ['192.0.2.2'], { authoritative: true }), false],
  ])('the map-server is asked again unless probes bear the mapping out: they %s', (_how, told, asksAgain) => {
    const { world, itr, learn, where } = askingItr();
    learn('10.2.0.1', [record('10.2.0.0/16')]);
    world.pass(5000, () => {
      where();
      for (const { message } of told ? world.take(({ probe }) => probe) : [])
        itr.receive(
          fromServer(
            encodeControl({ type: 'map-reply', probe: true, nonce: message.nonce, records: [told] }),
          ),
        );
    });
    expect(world.requests().length > 0).toBe(asksAgain);
  });
});

describe('subscribing', () => {
  test('each renewal has a higher nonce, also after publications and after a restart', () => {
    const world = new World();
    const nonces = [];
    for (const _run of [1, 2]) {
      const access = { ...mapServer, wallClock: world.wallClock };
      const itr = new Itr({ site: site(0), environment: world, mapServer: access, subscribeAs: 'west' });
      world.machines = [itr];
      for (const _renewal of [1, 2, 3]) {
        itr.refreshMappings();
        itr.route(packetTo());
        const { nonce } = world.requests()[0].message;
        for (const step of [0n, 1n]) itr.receive(notify(nonce + step, [record('10.2.0.0/16')]));
        nonces.push(nonce, nonce + 1n);
        world.pass(100);
      }
    }
    expect(nonces.filter((nonce, index) => nonce <= nonces[index - 1])).toEqual([]);
  });

  test('a Map-Notify of the old form, with a trailer under its MAC, is accepted and acknowledged', () => {
    const { world, learn, where } = askingItr({ subscribeAs: 'west' });
    const identity = { xtrId: new Uint8Array(16), siteId: 7n };
    learn('10.2.0.1', [record('10.2.0.0/16')], (nonce, records) =>
      fromServer(encodeSigned({ type: 'map-notify', nonce, records, identity }, { secret: KEY })),
    );
    expect([where(), world.sent[0].bytes[0], isSigned(world.sent[0].bytes, KEY)]).toEqual([
      '192.0.2.2',
      0x58,
      true,
    ]);
  });

  test('it subscribes again when the map-server gives up on it', () => {
    const { world, itr, learn, where } = askingItr({ subscribeAs: 'west' });
    const nonce = learn('10.2.0.1', [record('10.2.0.0/16')], notify);
    itr.receive(notify(nonce, [record('10.2.0.0/16', [], { ttlMinutes: 0, action: 5 })]));
    expect([world.requests().length, where()]).toEqual([1, '192.0.2.2']);
  });
});

test.each([
  ['Underpass', 'lisp-gpe', false, lisp.Flag.nonce | lisp.Flag.versions],
  ['another make', 'lisp-gpe', true, 0],
  ['another make', 'lisp', true, lisp.Flag.nonce],
])('%s on %s gets only the signals that it can read', (_make, plane, isForeign, expected) => {
  const own = site(0, { planes: [plane], lisp: { mapVersions: true } });
  const { itr } = staticItr(own, recordsOf({ ...site(1, { planes: [plane] }), isForeign }));
  itr.hear({
    from: parseAddress('192.0.2.2'),
    flags: lisp.Flag.nonce | lisp.Flag.echoRequest,
    nonce: 7,
    width: 24,
  });
  expect(itr.route(packetTo()).signals.flags).toBe(expected);
});
