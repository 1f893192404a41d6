import { ecm, isSigned, mapRequest } from '@support/lisp-control.ts';
import { parseAddress } from '@underpass/codecs';
import fc from 'fast-check';
import { describe, expect, test, vi } from 'vitest';
import { askingItr, fromServer, KEY, notify, packetTo, prefix, record, reply, site } from './world.ts';

const MINUTE = 60_000;

describe('resolving', () => {
  test('a miss asks once, and the answer serves the whole prefix', () => {
    const onNews = vi.fn();
    const { world, itr, answer, where } = askingItr({ onNews });
    expect([where(), where()]).toEqual(['wait', 'wait']);
    expect(world.sent).toHaveLength(1);
    expect(world.sent[0].message.records[0].eid).toMatchObject(prefix('10.2.0.1/32'));
    answer([record('10.2.0.0/16')]);
    expect(onNews).toHaveBeenCalledOnce();
    expect(where('10.2.200.9')).toBe('192.0.2.2');
    expect(itr.counters).toMatchObject({ misses: 2, hits: 1, requests: 1 });
  });

  test('a request is repeated once a second, three times in all, and a late answer counts', () => {
    const { world, itr, where } = askingItr();
    where();
    world.pass(900);
    expect(world.sent).toHaveLength(1);
    world.pass(5000);
    const requests = world.requests();
    expect(requests).toHaveLength(3);
    itr.receive(reply(requests[0].message.nonce, [record('10.2.0.0/16')]));
    expect(where()).toBe('192.0.2.2');
  });

  test('an answer is believed once, with the right nonce, and about what was asked', () => {
    const { world, itr, where } = askingItr();
    where();
    const { nonce } = world.requests()[0].message;
    itr.receive(reply(nonce + 1n, [record('10.2.0.0/16')]));
    itr.receive(reply(nonce, [record('10.9.0.0/16')]));
    itr.receive(reply(nonce, [record('10.2.0.0/16', undefined, { eid: prefix('10.2.0.0/16', 7) })]));
    expect(itr.cacheSize).toBe(0);
    itr.receive(reply(nonce, [record('10.2.0.0/16'), record('10.9.0.0/16')]));
    itr.receive(reply(nonce, [record('10.2.0.0/16', ['192.0.2.66'])]));
    expect([where(), where('10.9.0.1')]).toEqual(['192.0.2.2', 'wait']);
    expect(itr.counters.refusedAnswers).toBe(4);
  });

  test('a scan of unknown addresses keeps at most 256 questions open', () => {
    const { world, where } = askingItr();
    for (let host = 0; host < 1000; host++) where(`10.2.${host >> 8}.${host & 255}`);
    expect(world.sent).toHaveLength(256);
  });

  test('a map-server that cannot read the Multiple Data-Planes LCAF is sent none', () => {
    const shown = (multipleDataPlanes) => {
      const mapServer = { endpoint: { address: parseAddress('192.0.2.100'), port: 4342 }, key: KEY };
      const { world, where } = askingItr({ mapServer: { ...mapServer, multipleDataPlanes } });
      where();
      return world.sent[0].message.itrRlocs[0].planes;
    };
    expect([shown(true), shown(false)]).toEqual([0x01, undefined]);
  });

  test('no datagram makes it throw', () => {
    const { itr, learn } = askingItr();
    const valid = reply(learn('10.2.0.1', [record('10.2.0.0/16')]), [record('10.2.0.0/16')]).bytes;
    const seeds = [valid, mapRequest([['10.2.0.0', 16]], { word: 0x11000000 }), ecm(valid)];
    fc.assert(
      fc.property(fc.constantFrom(...seeds), fc.nat(), fc.nat(255), fc.nat(8), (seed, at, byte, cut) => {
        const bytes = seed.with(at % seed.length, byte).subarray(0, seed.length - cut);
        return typeof itr.receive(fromServer(bytes)) === 'boolean';
      }),
      { numRuns: 1000 },
    );
    expect(itr.receive(fromServer(new Uint8Array(2)))).toBe(false);
  });
});

describe('lifetimes', () => {
  test('TTL is in minutes; an entry in use is asked for again before it expires', () => {
    const { world, learn, where } = askingItr();
    learn('10.2.0.1', [record('10.2.0.0/16')]);
    world.jump(8.9 * MINUTE);
    expect([where(), world.requests().length]).toEqual(['192.0.2.2', 0]);
    world.jump(0.2 * MINUTE);
    expect([where(), world.requests().length]).toEqual(['192.0.2.2', 1]);
    world.jump(MINUTE);
    expect(where()).toBe('wait');
  });

  test('TTL 0 is not cached, and is not asked for without pause', () => {
    const { world, learn, where } = askingItr();
    learn('10.2.0.1', [record('10.2.0.0/16', undefined, { ttlMinutes: 0 })]);
    expect([where(), world.requests().length]).toEqual(['wait', 0]);
  });

  test('TTL 0xffffffff is kept', () => {
    const { world, learn, where } = askingItr();
    learn('10.2.0.1', [record('10.2.0.0/16', undefined, { ttlMinutes: 0xffffffff })]);
    world.jump(2 ** 33 * MINUTE);
    expect(where()).toBe('192.0.2.2');
  });

  test('an entry replaced by one with a longer TTL outlives the old deadline', () => {
    const { world, learn, where } = askingItr();
    learn('10.2.0.1', [record('10.2.0.0/16')]);
    world.jump(9.5 * MINUTE);
    learn('10.2.0.1', [record('10.2.0.0/16', undefined, { ttlMinutes: 60 })]);
    world.jump(30 * MINUTE);
    expect(where()).toBe('192.0.2.2');
  });

  test('a negative entry drops without asking; one for a site yet to register is soon doubted', () => {
    const { world, learn, answer, where } = askingItr();
    learn('200.0.0.1', [record('128.0.0.0/1', [], { ttlMinutes: 15 })]);
    learn('10.2.0.1', [record('10.2.0.0/16', [], { ttlMinutes: 1 })]);
    world.pass(1000);
    expect([where('192.0.2.1'), world.sent.length]).toEqual(['no-mapping', 0]);
    expect(where()).toBe('no-mapping');
    answer([record('10.2.0.0/16')]);
    expect(where()).toBe('192.0.2.2');
  });

  test('when a more-specific expires, its traffic does not go to the prefix around it', () => {
    const { world, learn, where } = askingItr();
    learn('10.2.0.1', [record('10.2.0.0/16'), record('10.2.7.0/24', ['192.0.2.7'], { ttlMinutes: 2 })]);
    expect([where('10.2.7.1'), where('10.2.8.1')]).toEqual(['192.0.2.7', '192.0.2.2']);
    world.jump(3 * MINUTE);
    expect(where('10.2.7.1')).toBe('wait');
  });

  test('a full cache forgets the least recently used', () => {
    const { world, itr, learn, where } = askingItr({ capacity: 2 });
    for (const net of [2, 3]) learn(`10.${net}.0.1`, [record(`10.${net}.0.0/16`)]);
    world.pass(100);
    where('10.2.0.1');
    learn('10.4.0.1', [record('10.4.0.0/16')]);
    expect([itr.cacheSize, where('10.2.0.1'), where('10.3.0.1')]).toEqual([2, '192.0.2.2', 'wait']);
  });
});

describe('changes', () => {
  const subscribed = (first = [record('10.2.0.0/16')]) => {
    const made = askingItr({ subscribeAs: 'west' });
    const nonce = made.learn('10.2.0.1', first, notify);
    made.world.take();
    return { ...made, nonce };
  };

  test('a publication takes effect and gets a signed acknowledgement, again if it is repeated', () => {
    const { world, itr, nonce, where } = subscribed();
    for (const _ of [1, 2]) itr.receive(notify(nonce + 1n, [record('10.2.0.0/16', ['192.0.2.9'])]));
    const acks = world.take();
    expect(acks.map(({ bytes }) => [bytes[0] >> 4, isSigned(bytes, KEY)])).toEqual([
      [5, true],
      [5, true],
    ]);
    expect(acks[0].message.nonce).toBe(nonce + 1n);
    expect([where(), itr.counters.publications]).toEqual(['192.0.2.9', 1]);
  });

  test('an old publication, one with another key, and one about another prefix change nothing', () => {
    const { itr, nonce, where } = subscribed();
    itr.receive(notify(nonce + 2n, [record('10.2.0.0/16', ['192.0.2.9'])]));
    itr.receive(notify(nonce + 1n, [record('10.2.0.0/16', ['192.0.2.66'])]));
    itr.receive(notify(nonce + 3n, [record('10.2.0.0/16', ['192.0.2.66'])], Buffer.from('another')));
    itr.receive(notify(nonce + 4n, [record('10.9.0.0/16', ['192.0.2.66'])]));
    expect([where(), where('10.9.0.1')]).toEqual(['192.0.2.9', 'wait']);
  });

  test('a registration inside a negative prefix takes effect, and so does its withdrawal', () => {
    const { itr, nonce, where } = subscribed([record('10.2.0.0/15', [], { ttlMinutes: 15 })]);
    itr.receive(notify(nonce + 1n, [record('10.3.0.0/16')]));
    expect([where('10.3.0.1'), where('10.2.0.1')]).toEqual(['192.0.2.2', 'no-mapping']);
    itr.receive(notify(nonce + 2n, [record('10.3.0.0/16', [], { ttlMinutes: 0 })]));
    expect(where('10.3.0.1')).toBe('wait');
  });

  test('a Solicit-Map-Request prompts one request to the map-server, and only for a cached prefix', () => {
    const { world, itr, learn, answer, where } = askingItr();
    learn('10.2.0.1', [record('10.2.0.0/16')]);
    world.pass(1000);
    for (const eid of ['10.2.0.0', '10.2.0.0', '10.9.0.0']) {
      itr.receive(fromServer(mapRequest([[eid, 16]], { word: 0x11000000 })));
    }
    world.pass(100);
    expect(world.sent.map(({ message }) => message.smrInvoked)).toEqual([true]);
    expect(where()).toBe('192.0.2.2');
    answer([record('10.2.0.0/16', ['192.0.2.9'])]);
    expect(where()).toBe('192.0.2.9');
  });

  test('a tunnel, and with it a GTE stream, outlives a change of mapping', () => {
    const { world, itr, learn } = askingItr({ site: site(0, { planes: ['gte'] }) });
    learn('10.2.0.1', [record('10.2.0.0/16', [{ address: '192.0.2.2', planes: 0x400 }])]);
    const tunnel = itr.route(packetTo());
    itr.forget(prefix('10.2.0.0/16'));
    learn('10.2.0.1', [record('10.2.0.0/16', [{ address: '192.0.2.2', planes: 0x441 }], { version: 5 })]);
    world.jump(2 * MINUTE);
    expect(tunnel.stream).toBeDefined();
    expect(itr.route(packetTo())).toBe(tunnel);
    expect(itr.route(packetTo(), { connection: 1 })).not.toBe(tunnel);
  });
});
