// Sites of one instance whose GUE keys do not let them talk.

import type { TopologyProblem } from './error.ts';
import { quote } from './nearest.ts';
import type { Site } from './site.ts';
import { instancesOf } from './trunks.ts';
import { asList } from './tunnel-options.ts';

/** A site's keys of each kind, in a form that can be compared. One from a variable that is not set is undefined. */
const KEYS: Readonly<Record<string, (gue: Site['gue']) => (string | undefined)[]>> = {
  cookie: ({ cookie }) => asList(cookie).map((secret) => secret.digest()),
  hmac: ({ hmac }) => asList(hmac).map(({ keyId, key }) => key.digest()?.concat(` ${keyId}`)),
  transformKey: ({ transformKey }) => asList(transformKey).map((secret) => secret.digest()),
};

/** One warning for each of `senders` that sends a key which a peer with the same kind of key does not accept. */
export function* keyWarnings(senders: readonly Site[], all: Iterable<Site>): Generator<TopologyProblem> {
  const sites = [...all];
  for (const [kind, keysOf] of Object.entries(KEYS)) {
    const keyed = new Map(sites.map((site) => [site, keysOf(site.gue)]));
    // Most sites have the same keys, and the first of each instance can stand for them all.
    const receivers = new Map<string, Site>();
    for (const [site, keys] of keyed) {
      const group = `${instancesOf(site)} ${keys}`;
      if (keys.length > 0 && !keys.includes(undefined) && !receivers.has(group)) receivers.set(group, site);
    }
    for (const sender of senders) {
      const [sent] = keyed.get(sender) ?? [];
      if (sent === undefined) continue;
      for (const receiver of receivers.values()) {
        const isPeer = instancesOf(receiver).some((instance) => instancesOf(sender).includes(instance));
        if (!isPeer || keyed.get(receiver)?.includes(sent)) continue;
        const message = `is not a key that site ${quote(receiver.name)} has, so that site drops what this one sends`;
        yield { path: ['sites', sender.name, 'gue', kind], message };
        break;
      }
    }
  }
}
