import { expect, test } from 'vitest';
import { tablesOf } from '../src/tcp-over-tcp/tables.ts';

test('a point has the median of its own runs, their spread, and the count of doubtful ones', () => {
  const sweep = { losses: [0.07], delaysMs: [5], rate: 1e7, repeats: 3, seconds: 1 };
  const run = (plane: string, megabits: number, notices = []) => ({
    ...{ plane, loss: 0.07, delayMs: 5, megabits, notices, congestionControl: 'reno' },
    alone: { timesMs: Array.from({ length: 101 }, (_, index) => megabits + 100 - index), unanswered: 0 },
    beside: { timesMs: [1, 2], unanswered: 1 },
  });
  const runs = [run('gue', 9), run('gte', 4), run('gue', 1, ['Late.']), run('gte', 6), run('gue', 10)];
  const [throughput, latency, underLoad] = tablesOf(sweep, runs);
  expect(throughput.rows).toMatchObject([
    { plane: 'gue', lossPercent: 7, megabits: 9, megabitsLow: 1, megabitsHigh: 10, runs: 3, doubtful: 1 },
    { plane: 'gte', megabits: 5, runs: 2, doubtful: 0 },
  ]);
  expect(throughput.notes.at(-1)).toContain('Late.');
  expect(latency.rows[0]).toMatchObject({ p50: 59, p99: 108, p99Low: 100, p99High: 109 });
  expect(underLoad.rows[0]).toMatchObject({ p50: 1.5, unanswered: 50 });
});
