import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from '@support/paths.ts';
import { DROP_REASONS } from '@underpass/dataplane';
import { expect, test } from 'vitest';

const read = (path) => readFileSync(join(ROOT, path), 'utf8');

test.each(['checksum', 'codecs', 'gte'])("the %s package's example prints what its comments say", (name) => {
  const [, example] = /```js\n(.*?)```/s.exec(read(`packages/${name}/README.md`));
  const promised = [...example.matchAll(/console\.log.*\/\/ (.*)/g)].map(([, line]) => `${line}\n`);
  const printed = execFileSync(process.execPath, ['--input-type=module'], {
    cwd: ROOT,
    input: example,
    encoding: 'utf8',
    env: { ...process.env, FORCE_COLOR: '0' },
  });
  expect(printed).toBe(promised.join(''));
});

test('the docs list every drop reason, as the engine describes it', () => {
  const rows = [
    ...read('docs/reference/metrics.md')
      .split('## Drop reasons\n')[1]
      .matchAll(/^\| `(.*?)` \| (.*) \|$/gm),
  ];
  expect(Object.fromEntries(rows.map(([, reason, meaning]) => [reason, meaning]))).toEqual(DROP_REASONS);
});
