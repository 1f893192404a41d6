// Runs a Compose file's services as plain processes, which needs no root. containers.ts runs their images.

import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { promisify } from 'node:util';
import { parse } from 'yaml';
import { ROOT } from './paths.ts';
import { startProgram } from './program.ts';
import { untilStatus } from './replicas.ts';
import { consoleClient } from './testbed.ts';

export const IMAGE = 'localhost/underpass';

/** The file's services, with its variables and their defaults filled in. */
export function readCompose(path: string, variables = {}) {
  const text = readFileSync(resolve(ROOT, path), 'utf8').replace(
    /\$\{(\w+):[-?]([^}]*)\}/g,
    (_, name, fallback) => variables[name] ?? fallback,
  );
  return parse(text, { merge: true }).services;
}

/**
 * Starts each service that runs our image, with its own command and environment. Only where it
 * listens changes, to a free loopback port, and whatever `replacements` says about where the broker is.
 */
export async function startComposeServices(services, replacements) {
  const starting = Object.entries(services)
    .filter(([, service]) => service.image === IMAGE)
    .map(async ([name, { command, environment, healthcheck }]) => {
      const env = { ...environment, ...replacements, UNDERPASS_HOST: '127.0.0.1', UNDERPASS_PORT: '0' };
      const running = await startProgram(command, { cwd: ROOT, env }, /listening on (http:\S+:(\d+))\n/);
      const [, , ...args] = healthcheck.test;
      const check = () =>
        promisify(execFile)(process.execPath, args, { env: { UNDERPASS_PORT: running.match[2] } });
      return [
        name,
        {
          ...running,
          url: running.match[1],
          isHealthy: () =>
            check().then(
              () => true,
              () => false,
            ),
        },
      ];
    });
  const running = Object.fromEntries(await Promise.all(starting));
  const client = consoleClient(running.console.url);
  await untilStatus(client, false);
  return {
    ...client,
    running,
    stop: () => Promise.all(Object.values(running).map((service) => service.stop())),
  };
}
