import { Liveness } from '@underpass/mapping';
import { expect, test } from 'vitest';
import { Health } from '../src/peers/health.ts';

/** Runs a peer's health on a virtual clock. `onRound` stands for the network, and each change of state is noted. */
function watched(isForeign = false) {
  const health = new Health();
  const liveness = new Liveness();
  const changes = [];
  let missAt = Number.POSITIVE_INFINITY;
  let now = 0;
  let rounds = 0;
  return {
    health,
    changes,
    run(seconds, onRound = (_now) => {}) {
      const before = rounds;
      for (const end = now + seconds * 1000; now < end; now += 100) {
        if (now === missAt) liveness.record('silent');
        if (health.beginRound(now, 1000, liveness)) {
          missAt = now + 400;
          onRound(now, rounds++);
        }
        if (health.judge(now, liveness, isForeign))
          changes.push([health.judgement.state, health.judgement.cause].join(' ').trim());
      }
      return rounds - before;
    },
    liveness,
    answer(at) {
      missAt = Number.POSITIVE_INFINITY;
      liveness.record('answered');
      health.answered(at, undefined);
    },
  };
}

test('a peer that answers is up through two lost probes, and down after three', () => {
  const { run, answer, changes } = watched();
  run(2, answer);
  run(2);
  run(2, answer);
  run(2.4);
  expect(changes).toEqual(['up']);
  run(60);
  expect(changes).toEqual(['up', 'down no-answer']);
});

test.each([
  [['tcp-reply'], 'router-silent'],
  [['tcp-reply', 'probe'], 'udp-blocked'],
  [['rloc-reply'], 'udp-blocked'],
  [['not-listening', 'tcp-reply'], 'not-listening'],
  [['not-listening', 'rloc-reply'], 'plane-not-offered'],
  [['wrong-key', 'rloc-reply', 'tcp-reply'], 'wrong-key'],
])('unanswered probes with the signs %j mean %s', (signs, cause) => {
  const { run, answer, health, changes } = watched();
  run(2, answer);
  run(10, (now) => {
    for (const sign of signs) health.note(now, sign);
  });
  expect(changes).toEqual(['up', `down ${cause}`]);
});

test('a peer that knows probes is down while only its own packets get through', () => {
  const { run, answer, health, liveness, changes } = watched();
  run(2, answer);
  run(60, (now, round) => {
    health.probedUs(now, liveness);
    health.count(now, round);
  });
  expect(changes).toEqual(['up', 'down no-answer']);
});

test('a peer that cannot be probed is unknown until it is heard from, and is probed seldom', () => {
  const { run, health, changes } = watched();
  expect(run(60)).toBe(8);
  expect([changes, health.judgement.state]).toEqual([[], 'unknown']);
  health.count(60_000, 1);
  run(29);
  expect(changes).toEqual(['up']);
  run(2);
  expect(changes).toEqual(['up', 'unknown not-heard']);
});

test('rationed ICMP errors hold such a peer down, until a packet comes', () => {
  const { run, health, changes } = watched();
  run(60, (now, round) => round % 5 === 0 && health.note(now, 'no-answer'));
  health.count(60_000, 1);
  run(1);
  expect(changes).toEqual(['down no-answer', 'up']);
});

test.each([
  [true, 'unknown not-heard'],
  [false, 'down udp-blocked'],
])('a router that answers only RLOC-probes, if foreign is %s, is %s', (isForeign, state) => {
  const { run, health } = watched(isForeign);
  run(60, (now) => health.note(now, 'rloc-reply'));
  expect(Object.values(health.judgement).join(' ')).toBe(state);
});

test('a silent peer is not blamed on the map-server once its mapping has come', () => {
  const { run, health, changes } = watched(true);
  run(1, (now) => health.note(now, 'no-map-server'));
  run(8, () => health.mapped());
  expect(changes).toEqual([]);
});

test.each(['no-route', 'send-refused', 'not-listening'])(
  'packets from a peer that cannot be probed do not make it up while ours meet %s',
  (sign) => {
    const { run, health, changes } = watched(true);
    run(60, (now, round) => {
      health.note(now, sign);
      health.count(now, round + 1);
    });
    expect(changes).toEqual([`down ${sign}`]);
  },
);
