import { toHex } from '@support/bytes.ts';
import { ecm, isSigned, mapRequest, withPlanes } from '@support/lisp-control.ts';
import { formatAddress, formatPrefix, parseAddress, parsePrefix } from '@underpass/codecs';
import { encodeControl } from '@underpass/codecs/lisp-control';
import { describe, expect, test, vi } from 'vitest';
import { Etr, underpassIdentity } from '../src/index.ts';
import { fromServer, KEY, mapServer, notify, prefix, record, SERVER, site, World } from './world.ts';

const at = (address, port = 4342) => ({ address: parseAddress(address), port });
const isRegister = ({ type }) => type === 'map-register';
const UNDERPASS = underpassIdentity('a map-server');
const LCAF_16 = /400300001000/;

/** `answer` plays a map-server to the ETR's questions. One of another make has no identity. */
function startEtr(own = site(1), { server, ...options } = {}, world = new World()) {
  const access = { ...mapServer, wallClock: world.wallClock, ...server };
  const etr = world.add(new Etr({ site: own, environment: world, mapServer: access, ...options }));
  const confirm = () => {
    for (const { message } of world.take(isRegister)) etr.receive(notify(message.nonce, message.records));
  };
  const answer = (identity, locators = ['192.0.2.2']) => {
    for (const { message } of world.requests()) {
      const records = [record(formatPrefix(message.records[0].eid), locators)];
      etr.receive(fromServer(encodeControl({ type: 'map-reply', nonce: message.nonce, records, identity })));
    }
  };
  etr.register();
  return { world, etr, confirm, answer };
}

function etrOf(...parts) {
  const started = startEtr(...parts);
  started.answer(UNDERPASS);
  return started;
}

describe('registering', () => {
  const rich = site(1, { planes: ['gue', 'lisp-compact'], rco: true, rlocs: ['2001:db8::2', '192.0.2.2'] });

  test('a Map-Register is signed, and lists the locators in order with their planes', () => {
    const [{ bytes, message }] = etrOf(rich).world.sent;
    expect([toHex(bytes.subarray(0, 4)), isSigned(bytes, KEY)]).toEqual(['38000102', true]);
    expect(toHex(bytes)).toContain(toHex(withPlanes(0x840, '192.0.2.2')));
    expect(
      message.records[0].locators.map((it) => [formatAddress(it.address), it.planes, it.prefixLength]),
    ).toEqual([
      ['192.0.2.2', 0x840, undefined],
      ['2001:db8::2', 0x840, undefined],
      ['2001:db8:c1:2::', 0x100, 64],
    ]);
  });

  test.each([
    ['hmac-sha-256', '00020020'],
    ['hmac-sha-256-128', '00020010'],
    ['hmac-sha-1', '00010014'],
  ])('it is signed by %s', (algorithm, idAndLength) => {
    const [{ bytes }] = etrOf(site(1), { server: { algorithm } }).world.sent;
    expect([toHex(bytes.subarray(12, 16)), isSigned(bytes, KEY)]).toEqual([idAndLength, true]);
  });

  test.each([
    ['another make', undefined, undefined, [undefined, undefined]],
    ['another make that is said to read planes', undefined, true, [0x40, 0x40]],
    ['Underpass that is said not to', UNDERPASS, false, [undefined, undefined]],
  ])(
    'a map-server of %s gets no more than that, and no version',
    (_who, identity, multipleDataPlanes, planes) => {
      const { world, answer } = startEtr(rich, { server: { multipleDataPlanes } });
      expect(toHex(world.sent[0].bytes)).not.toMatch(LCAF_16);
      answer(identity);
      const [{ locators, version }] = world.sent[0].message.records;
      expect([locators.map((locator) => locator.planes), version]).toEqual([planes, 0]);
    },
  );

  test('a silent map-server gets no LCAF 16, and Map-Registers at doubling intervals up to a minute', () => {
    const { world } = startEtr(rich);
    const times = [];
    world.pass(200_000, () => {
      for (const { bytes } of world.sent) expect(toHex(bytes)).not.toMatch(LCAF_16);
      if (world.take().some(({ message }) => isRegister(message))) times.push(world.time / 1000);
    });
    expect(times).toEqual([0.3, 1.3, 3.3, 7.3, 15.3, 31.3, 63.3, 123.3, 183.3]);
  });

  test('only a signed Map-Notify confirms it, and then it is refreshed each minute', () => {
    const { world, etr, confirm, answer } = etrOf();
    const { nonce, records } = world.sent[0].message;
    etr.receive(notify(nonce, records, Buffer.from('another key')));
    etr.receive(notify(nonce + 1n, records));
    expect(etr.registered).toBe(false);
    confirm();
    world.pass(59_900, () => answer(UNDERPASS));
    expect([etr.registered, world.sent.length]).toEqual([true, 0]);
    world.pass(100);
    expect(world.take(isRegister)).toHaveLength(1);
    world.pass(130_000);
    expect(etr.registered).toBe(false);
  });

  test('nonces rise with each message, also across a restart', () => {
    const { world, answer } = etrOf();
    world.pass(4000, () => answer(UNDERPASS));
    world.machines = [];
    etrOf(site(1), {}, world);
    const nonces = world.take(isRegister).map(({ message }) => message.nonce);
    expect(nonces).toHaveLength(4);
    expect(nonces.slice(1).map((nonce, index) => nonce > nonces[index])).toEqual([true, true, true]);
  });

  test('10,000 prefixes are each sent once, in messages that any IPv4 path carries, and all must be confirmed', () => {
    const eids = Array.from({ length: 10_000 }, (_, net) => parsePrefix(`10.${net >> 8}.${net & 255}.0/24`));
    const { world, etr, confirm, answer } = etrOf(site(1, { eids }));
    const [lost, ...sent] = world.sent;
    world.sent.shift();
    const serve = () => {
      answer(UNDERPASS);
      confirm();
      sent.push(...world.sent);
    };
    world.pass(100, confirm);
    expect(etr.registered).toBe(false);
    world.pass(4000, serve);
    expect(etr.registered).toBe(true);
    expect(etr.counters.registers).toBe(Math.ceil(10_000 / lost.message.records.length) + 1);
    expect(Math.max(...sent.map(({ bytes }) => bytes.length)) + 28).toBeLessThanOrEqual(576);
  });

  test.each([
    ['has another identity', UNDERPASS, underpassIdentity('its next run'), ['192.0.2.2']],
    ['no longer knows the site', undefined, undefined, []],
  ])('it registers again within 3 s when the map-server %s', (_change, before, after, locators) => {
    const onServerBack = vi.fn();
    const { world, confirm, answer } = startEtr(site(1), { onServerBack });
    answer(before);
    confirm();
    world.pass(20_000, () => answer(before));
    onServerBack.mockClear();
    world.pass(3000, () => answer(after, locators));
    expect(world.take(isRegister).length).toBeGreaterThan(0);
    expect(onServerBack).toHaveBeenCalledOnce();
  });

  test('once registered it solicits the sites of its file, naming a prefix of theirs and one of its own', () => {
    const knownSites = [
      { eids: [prefix('10.1.0.0/16')], rlocs: [parseAddress('192.0.2.1')] },
      { eids: [prefix('10.7.0.0/16')], rlocs: [] },
    ];
    const { world, confirm, answer } = etrOf(site(1, { eids: [parsePrefix('10.2.0.0/16')] }), { knownSites });
    confirm();
    world.pass(300, () => answer(UNDERPASS, ['192.0.2.7']));
    const solicitations = world
      .take(({ smr }) => smr)
      .map(({ to, message }) => [
        formatAddress(to.address),
        formatPrefix(message.records[0].eid),
        formatAddress(message.sourceEid.address),
      ]);
    expect(solicitations).toEqual([
      ['192.0.2.1', '10.1.0.0/16', '10.2.0.0'],
      ['192.0.2.7', '10.7.0.0/16', '10.2.0.0'],
    ]);
  });
});

describe('a change', () => {
  test('the old planes and RCO are accepted for 15 seconds', () => {
    const onAccepted = vi.fn();
    const { world, etr } = etrOf(site(1, { planes: ['gue'], rco: true }), { onAccepted });
    etr.accept(site(1, { planes: ['vxlan'] }).settings);
    world.pass(10_000);
    etr.accept(site(1, { planes: ['geneve'] }).settings);
    world.pass(20_000);
    expect(onAccepted.mock.calls.map(([{ planes, rco }]) => [planes.join(), rco])).toEqual([
      ['vxlan,gue', true],
      ['geneve,vxlan,gue', true],
      ['geneve,vxlan', false],
      ['geneve', false],
    ]);
  });

  test('a prefix that a wider one replaces is withdrawn', () => {
    const { world, etr, confirm } = etrOf();
    confirm();
    etr.advertise(site(1, { eids: [parsePrefix('10.2.0.0/15')] }));
    const records = world.sent.flatMap(({ message }) => message.records);
    expect(records.map(({ eid, ttlMinutes }) => [formatPrefix(eid), ttlMinutes])).toEqual([
      ['10.2.0.0/15', 10],
      ['10.2.0.0/16', 0],
    ]);
  });

  test('recent correspondents are solicited, once the map-server has the change', () => {
    const { world, etr, confirm } = etrOf();
    const probe = mapRequest([['10.2.0.1', 32]], { word: 0x12000000 });
    etr.receive({ from: at('192.0.2.1', 999), to: at('192.0.2.2'), bytes: probe });
    etr.advertise(site(1, { planes: ['gue'] }));
    world.pass(1000);
    expect(world.take(({ smr }) => smr)).toEqual([]);
    confirm();
    world.pass(2000);
    expect(world.take(({ smr }) => smr).map(({ to }) => to)).toEqual([at('192.0.2.1'), at('192.0.2.1')]);
  });
});

describe('answering', () => {
  function answers(bytes, from = at('192.0.2.1', 999)) {
    const { world, etr } = etrOf(site(1, { planes: ['gue', 'gte'], rlocs: ['192.0.2.2', '192.0.2.3'] }));
    etr.receive({ from, to: at('192.0.2.3'), bytes });
    return world.take(({ type }) => type === 'map-reply');
  }

  test('a probe is answered from the probed locator, which the reply marks', () => {
    const [{ from, to, message }] = answers(mapRequest([['10.2.0.1', 32]], { word: 0x12000000, nonce: 77n }));
    expect([from, to, message.nonce, message.probe]).toEqual([
      at('192.0.2.3'),
      at('192.0.2.1', 999),
      77n,
      true,
    ]);
    expect(message.records[0].locators.map(({ probed, local }) => [probed, local])).toEqual([
      [false, true],
      [true, true],
    ]);
  });

  test.each([
    ['192.0.2.99', undefined],
    [withPlanes(0x01, '192.0.2.99'), 0x40],
    [withPlanes(0x801, '192.0.2.99'), 0x440],
  ])(
    'a forwarded request is answered at its ITR-RLOC, in what that shows it can read (%#)',
    (itrRloc, planes) => {
      const [{ to, message }] = answers(ecm(mapRequest([['10.2.0.1', 32]], { itrRloc }), 5555), SERVER);
      expect([to, message.records[0].locators[0].planes]).toEqual([at('192.0.2.99', 5555), planes]);
    },
  );

  test("a request for another site's prefix gets no answer", () => {
    expect(answers(mapRequest([['10.9.0.1', 32]]))).toEqual([]);
  });
});
