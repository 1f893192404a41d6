import { toHex } from '@support/bytes.ts';
import { ecm, isSigned, mapRequest, withPlanes } from '@support/lisp-control.ts';
import { formatAddress, formatPrefix, parseAddress, parsePrefix } from '@underpass/codecs';
import { describe, expect, test, vi } from 'vitest';
import { Etr } from '../src/index.ts';
import { KEY, mapServer, notify, SERVER, site, World } from './world.ts';

const at = (address, port = 4342) => ({ address: parseAddress(address), port });
const isRegister = ({ type }) => type === 'map-register';

function etrOf(own = site(1), options = {}) {
  const world = new World();
  const etr = world.add(new Etr({ site: own, environment: world, mapServer, ...options }));
  const confirm = () => {
    for (const { message } of world.take(isRegister)) etr.receive(notify(message.nonce, message.records));
  };
  etr.register();
  return { world, etr, confirm };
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

  test('a map-server that cannot read planes gets plain addresses', () => {
    const [{ message }] = etrOf(rich, { mapServer: { ...mapServer, multipleDataPlanes: false } }).world.sent;
    expect(message.records[0].locators.map(({ planes }) => planes)).toEqual([undefined, undefined]);
  });

  test('it repeats until a signed Map-Notify comes, and then refreshes each minute', () => {
    const { world, etr, confirm } = etrOf();
    world.pass(5000);
    const { nonce, records } = world.sent[0].message;
    expect(world.sent.length).toBeGreaterThan(5);
    etr.receive(notify(nonce, records, Buffer.from('another key')));
    etr.receive(notify(nonce + 1n, records));
    expect(etr.registered).toBe(false);
    confirm();
    world.pass(54_000);
    expect([etr.registered, world.sent.length]).toEqual([true, 0]);
    world.pass(1000);
    expect(world.sent.map(({ message }) => message.nonce === nonce)).toEqual([false]);
    world.pass(130_000);
    expect(etr.registered).toBe(false);
  });

  test('many prefixes go in several messages, and all must be confirmed', () => {
    const eids = Array.from({ length: 600 }, (_, net) => parsePrefix(`10.${net >> 8}.${net & 255}.0/24`));
    const { world, etr, confirm } = etrOf(site(1, { eids }));
    expect(world.sent.flatMap(({ message }) => message.records)).toHaveLength(600);
    expect(Math.max(...world.sent.map(({ bytes }) => bytes.length))).toBeLessThanOrEqual(1232);
    world.sent.pop();
    confirm();
    expect(etr.registered).toBe(false);
    world.pass(200);
    expect(world.sent).toHaveLength(1);
    confirm();
    expect(etr.registered).toBe(true);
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
      ['10.2.0.0/16', 0],
      ['10.2.0.0/15', 1440],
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
