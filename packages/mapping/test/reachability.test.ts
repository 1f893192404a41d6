import { arena } from '@support/engine.ts';
import { formatAddress } from '@underpass/codecs';
import { Batch, Decapsulator, Encapsulator, Nic } from '@underpass/dataplane';
import { describe, expect, test } from 'vitest';
import { decodeSignalReport, Etr, encodeSignalReport, Itr, recordsOf } from '../src/index.ts';
import { askingItr, destinationOf, packetTo, prefix, record, site, staticItr, World } from './world.ts';

const TWO_LOCATORS = ['192.0.2.2', { address: '192.0.2.3', priority: 2 }];
const isProbe = ({ type, probe }) => type === 'map-request' && probe;

/** Runs traffic, with `etr` answering the probes to every locator but the dead ones. */
function run({ world, itr }, etr, ms, dead = []) {
  world.pass(ms, () => {
    itr.route(packetTo());
    for (const probe of world.take(isProbe))
      if (!dead.includes(formatAddress(probe.to.address))) etr.receive(probe);
    for (const answer of world.take(({ type }) => type === 'map-reply')) itr.receive(answer);
  });
  return destinationOf(itr.route(packetTo()));
}

describe('RLOC-probing', () => {
  function pair() {
    const peer = site(1, { rlocs: TWO_LOCATORS });
    const made = staticItr(site(0), peer);
    return [made, made.world.add(new Etr({ site: peer, environment: made.world }))];
  }

  test('three unanswered probes move traffic to the standby, and one answer moves it back', () => {
    const [made, etr] = pair();
    expect(run(made, etr, 5000)).toBe('192.0.2.2');
    expect(run(made, etr, 2000, ['192.0.2.2'])).toBe('192.0.2.2');
    expect(run(made, etr, 2000, ['192.0.2.2'])).toBe('192.0.2.3');
    expect(run(made, etr, 1000)).toBe('192.0.2.2');
  });

  test.each([
    ['192.0.2.2', true],
    ['192.0.2.100', false],
  ])("a sole locator at %s is probed unless it is the map-server's address", (locator, isProbed) => {
    const { world, itr, learn } = askingItr();
    learn('10.2.0.1', [record('10.2.0.0/16', [locator])]);
    world.pass(2000, () => itr.route(packetTo()));
    expect(world.take(isProbe).length > 0).toBe(isProbed);
  });

  test('if no locator answers, the preferred one is used', () => {
    expect(run(...pair(), 8000, ['192.0.2.2', '192.0.2.3'])).toBe('192.0.2.2');
  });

  test('a peer that answers RLOC-probes and no data probes still fails over', () => {
    const peer = site(1, { rlocs: TWO_LOCATORS });
    const open = [];
    const made = staticItr(site(0), peer, {
      pathProbing: { holdsPackets: true, send: (_, done) => open.push(done) },
    });
    made.world.add({ tick: () => open.splice(0).map((done) => done('silent')) });
    const etr = made.world.add(new Etr({ site: peer, environment: made.world }));
    expect([run(made, etr, 8000), run(made, etr, 4500, ['192.0.2.2'])]).toEqual(['192.0.2.2', '192.0.2.3']);
  });

  test('a peer that is not in use is not probed', () => {
    const [{ world, itr }] = pair();
    world.pass(5000);
    expect(world.take()).toEqual([]);
    itr.route(packetTo());
    world.pass(11_000);
    expect(world.take().length).toBeGreaterThan(0);
    world.pass(5000);
    expect(world.take()).toEqual([]);
  });

  test('an answer with another map-version prompts a request to the map-server', () => {
    const made = askingItr();
    made.learn('10.2.0.1', recordsOf(site(1)));
    run(made, new Etr({ site: site(1), environment: made.world }), 3000);
    expect(made.world.requests()).toEqual([]);
    run(made, new Etr({ site: site(1, { planes: ['gue'] }), environment: made.world }), 1500);
    expect(made.world.requests().length).toBeGreaterThan(0);
  });
});

describe('probing the data path', () => {
  /** `results` says what becomes of a probe, by plane. */
  function fallback(planes = ['gue', 'lisp', 'gte']) {
    const results = { gue: 'answered', gte: 'answered' };
    const probes = [];
    const pathProbing = { holdsPackets: true, send: (tunnel, done) => probes.push({ tunnel, done }) };
    const { world, itr } = staticItr(site(0, { planes }), site(1, { planes }), { pathProbing });
    const plane = (options = undefined) => {
      const result = itr.route(packetTo(), options);
      return result.plane?.name ?? result;
    };
    const settle = () => {
      for (const { tunnel, done } of probes.splice(0)) done(results[tunnel.plane.name]);
    };
    const after = (ms, change = {}) => {
      Object.assign(results, change);
      world.pass(ms, () => [plane(), settle()]);
      return plane();
    };
    return { world, itr, probes, results, plane, settle, after };
  }

  test('the first packet waits for one probe of each outer protocol, so it avoids a block', () => {
    const { probes, results, plane, settle, itr } = fallback();
    results.gue = 'refused';
    expect(plane()).toBe('wait');
    const probed = probes.map(({ tunnel }) => tunnel);
    expect(probed.map((tunnel) => tunnel.plane.name)).toEqual(['gue', 'gte']);
    settle();
    expect(plane()).toBe('gte');
    expect(probed).not.toContain(itr.route(packetTo()));
    expect(itr.counters.fallThroughs.get('path-blocked')).toBe(2);
  });

  test('it waits a second at most', () => {
    const { world, plane } = fallback();
    expect([plane(), plane({ urgent: true })]).toEqual(['wait', 'gue']);
    world.pass(1000);
    expect(plane()).toBe('gue');
  });

  test.each(['refused', 'silent'])('UDP that is %s moves traffic to GTE, and back', (gue) => {
    const { after } = fallback();
    expect([after(1000), after(1300, { gue }), after(1100, { gue: 'answered' })]).toEqual([
      'gue',
      'gte',
      'gue',
    ]);
  });

  test('a router holds no packets for probes', () => {
    const probed = [];
    const both = { planes: ['gue', 'gte'] };
    const pathProbing = { holdsPackets: false, send: ({ plane }) => probed.push(plane.name) };
    expect(staticItr(site(0, both), site(1, both), { pathProbing }).itr.route(packetTo()).plane.name).toBe(
      'gue',
    );
    expect(probed).toEqual(['gue', 'gte']);
  });

  test('a peer that answers no probe keeps its traffic, and is soon probed only every ten seconds', () => {
    const { after, itr } = fallback();
    after(5000, { gue: 'silent', gte: 'silent' });
    const before = itr.counters.pathProbes;
    expect(new Set(Array.from({ length: 600 }, () => after(100)))).toEqual(new Set(['gue']));
    expect(itr.counters.pathProbes - before).toBe(2 * 6);
  });

  test('a monitor probes only the best plane of an idle peer, and reports what routing goes by', () => {
    const { world, itr, probes, results, settle, plane } = fallback();
    const monitor = itr.monitor(prefix('10.2.0.0/16'));
    const round = (change = {}) => {
      Object.assign(results, change);
      world.pass(1000);
      monitor.probe(world.time, false);
      const probed = probes.map(({ tunnel }) => tunnel.plane.name).join();
      while (probes.length > 0) settle();
      return `${probed}: ${monitor.liveness.state} on ${monitor.tunnel().plane.name}`;
    };
    expect([round(), round({ gue: 'silent' }), round()]).toEqual([
      'gue: up on gue',
      'gue: up on gue',
      'gue,gte: up on gte',
    ]);
    expect(plane()).toBe('gte');
    world.jump(11_000);
    while (probes.length > 0) settle();
    expect([round({ gte: 'silent' }), round(), round()].map((seen) => seen.split(' ')[1])).toEqual([
      'up',
      'up',
      'down',
    ]);
  });

  test('a lost probe now and then, or silence on every path, moves nothing', () => {
    const { after, results } = fallback();
    const seen = [after(1000)];
    let sent = 0;
    const everyOther = { configurable: true, get: () => (sent++ % 2 ? 'answered' : 'silent') };
    Object.defineProperty(results, 'gue', everyOther);
    for (let tick = 0; tick < 100; tick++) seen.push(after(100));
    expect(sent).toBeGreaterThan(10);
    delete results.gue;
    seen.push(after(5000, { gue: 'silent', gte: 'silent' }));
    expect(new Set(seen)).toEqual(new Set(['gue']));
  });

  test('with nothing else that works, or a forced plane, the packet goes into the block', () => {
    const { after, plane } = fallback();
    expect([after(1100, { gue: 'refused' }), plane({ plane: 'lisp' })]).toEqual(['gte', 'lisp']);
    expect(after(1100, { gte: 'refused' })).toBe('gue');
  });

  test('sites with only UDP in common send no probes', () => {
    const { after, itr } = fallback(['gue', 'lisp']);
    expect([after(2000), itr.counters.pathProbes]).toEqual(['gue', 0]);
  });
});

describe('failover on a link that loses frames', () => {
  const standby = (address) => ({ address, priority: 2 });

  /** As the testbed has it: a path probe is tried five times in 500 ms, and an RLOC-probe once, each way. */
  function twoByTwo(loss) {
    const link = { failed: [] };
    const east = site(1, { rlocs: TWO_LOCATORS });
    const passes = (...ends) =>
      !ends.some((end) => link.failed.includes(formatAddress(end))) && draw() >= loss;
    let state = 1;
    const draw = () => {
      state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
      return state / 2 ** 32;
    };
    const probes = [];
    const send = (tunnel, done) => probes.push({ tunnel, done, triesLeft: 5 });
    const { world, itr } = staticItr(site(0, { rlocs: ['192.0.2.1', standby('192.0.2.11')] }), east, {
      pathProbing: { send, holdsPackets: true },
    });
    const etr = world.add(new Etr({ site: east, environment: world }));
    const endsOf = ({ addresses }) => [0, 4].map((at) => new Uint8Array(addresses.buffer, at, 4));
    const crosses = ({ from, to }) => passes(from.address, to.address);

    /** The pairs of locators that traffic uses in that time, in turn. */
    return (ms, failed = []) => {
      const used = [];
      link.failed = failed;
      world.pass(ms, () => {
        const tunnel = itr.route(packetTo(), { urgent: true });
        const pair = endsOf(tunnel).map(formatAddress).join(' ');
        if (used.at(-1) !== pair) used.push(pair);
        for (const probe of world.take(isProbe).filter(crosses)) etr.receive(probe);
        for (const answer of world.take(({ type }) => type === 'map-reply').filter(crosses))
          itr.receive(answer);
        for (const probe of probes.splice(0)) {
          if (probe.triesLeft-- === 0) probe.done('silent');
          else if (passes(...endsOf(probe.tunnel))) probe.done('answered');
          else probes.push(probe);
        }
      });
      return used;
    };
  }

  test.each([
    [['192.0.2.2'], '192.0.2.1 192.0.2.3'],
    [['192.0.2.1'], '192.0.2.11 192.0.2.2'],
    [['192.0.2.1', '192.0.2.2'], '192.0.2.11 192.0.2.3'],
  ])('with %j failed, traffic is on %s within 3.5 s, whenever they fail, and comes back', (failed, pair) => {
    for (let phaseMs = 0; phaseMs < 1000; phaseMs += 200) {
      const run = twoByTwo(0.1);
      run(2000 + phaseMs);
      expect(run(3500, failed).at(-1)).toBe(pair);
      expect(run(5000, failed)).toEqual([pair]);
      expect(run(2500).at(-1)).toBe('192.0.2.1 192.0.2.2');
    }
  });

  test('a loss of 30% each way moves nothing in ten minutes', () => {
    expect(twoByTwo(0.3)(600_000)).toEqual(['192.0.2.1 192.0.2.2']);
  });
});

describe.each(['lisp', 'lisp-gpe'])('signals in the %s header', (plane) => {
  /** A site's ETR and ITR, joined as two processes would be. */
  function router(world, own, options) {
    const itr = world.add(new Itr({ site: own, environment: world, ...options }));
    const onSignals = (report) => itr.hear(decodeSignalReport(encodeSignalReport(report)));
    const etr = world.add(new Etr({ site: own, environment: world, onSignals }));
    return { itr, etr, engine: new Decapsulator(arena, own.settings) };
  }

  /** Sends a packet through the engine, and gives its LISP header. */
  function carry(from, to, address) {
    const [wire, delivered] = [new Batch(), new Batch()];
    const packet = packetTo(address);
    const tunnel = from.itr.route(packet);
    const frames = new Batch();
    new Encapsulator(arena).encapsulate(packet, tunnel, wire);
    const nic = new Nic(arena, tunnel.site.nic);
    nic.transmit(wire.at(0), frames);
    const header = Buffer.from(frames.at(0).bytes().slice(28, 36));
    nic.receive(frames.at(0));
    to.engine.decapsulate(frames.at(0), delivered);
    expect(delivered.count).toBe(1);
    to.etr.observe(to.engine.arrival);
    return header;
  }

  /** Each router believes the other to be as `known` has it, which is how it is unless given. */
  function twoRouters(lisp, { west = {}, east = {}, known = {} } = {}) {
    const world = new World();
    const make = (index, fields) => site(index, { planes: [plane], lisp, ...fields });
    const a = router(world, make(0, west), { mappings: recordsOf(make(1, { ...east, ...known })) });
    const b = router(world, make(1, east), { mappings: recordsOf(make(0, west)) });
    return { world, a, b, eastward: () => carry(a, b, '10.2.0.1'), westward: () => carry(b, a, '10.1.0.1') };
  }

  test('none are sent by default', () => {
    expect(twoRouters({}).eastward().toString('hex')).toBe(
      plane === 'lisp' ? '0000000000000000' : '0400000100000000',
    );
  });

  test('a nonce is echoed, also while both ends ask', () => {
    const { world, a, b, eastward, westward } = twoRouters({ echoNonce: true });
    const [request, echo] = [eastward(), westward()];
    expect([request[0] & 0xf0, echo[0] & 0xf0]).toEqual([0xa0, 0x80]);
    expect(echo.subarray(1, 4)).toEqual(request.subarray(1, 4));
    expect(a.itr.counters.echoedNonces).toBe(1);
    world.pass(3000, () => [eastward(), westward()]);
    expect(Math.min(a.itr.counters.echoedNonces, b.itr.counters.echoedNonces)).toBeGreaterThan(1);
  });

  test('a stale destination version earns one Solicit-Map-Request in three seconds, and a current one none', () => {
    for (const [known, expected] of [
      [{}, 0],
      [{ rco: true }, 2],
    ]) {
      const { world, eastward } = twoRouters({ mapVersions: true }, { known });
      expect(eastward()[0] & 0xf0).toBe(0x10);
      world.pass(5000, eastward);
      expect(world.take(({ smr, sourceEid }) => smr && sourceEid.address.length === 4)).toHaveLength(
        expected,
      );
    }
  });

  test("a source version other than the cached one prompts a request for the sender's mapping", () => {
    const { world, itr, learn } = askingItr({ site: site(0, { planes: [plane] }) });
    const here = { ...router(world, site(0, { planes: [plane] }), {}), itr };
    here.etr = new Etr({ site: site(0), environment: world, onSignals: (report) => itr.hear(report) });
    const changed = site(1, { planes: [plane], rco: true, lisp: { mapVersions: true } });
    const there = router(world, changed, { mappings: recordsOf(site(0, { planes: [plane] })) });
    learn('10.2.0.1', recordsOf(site(1, { planes: [plane] })));
    world.pass(1500, () => itr.route(packetTo()));
    expect(world.requests()).toHaveLength(0);
    carry(there, here, '10.1.0.1');
    world.pass(100, () => itr.route(packetTo()));
    expect(world.requests()).toHaveLength(1);
  });

  test('a cleared locator-status bit takes the locator out of use', () => {
    const east = { rlocs: [{ address: '192.0.2.2', down: true }, TWO_LOCATORS[1]] };
    const { a, westward } = twoRouters({ locatorStatus: true }, { east, known: { rlocs: TWO_LOCATORS } });
    expect(destinationOf(a.itr.route(packetTo()))).toBe('192.0.2.2');
    const header = westward();
    expect([header[0] & 0xf0, header[7] & 0b11]).toEqual([0x40, 0b10]);
    expect(destinationOf(a.itr.route(packetTo()))).toBe('192.0.2.3');
  });
});
