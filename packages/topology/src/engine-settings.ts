import type { GueSettings, SiteSettings } from '@underpass/dataplane';
import type { Site } from './site.ts';

function gueSettings({ cookie, hmac, transformKey, ...flags }: Site['gue']): GueSettings {
  return {
    ...flags,
    cookie: cookie?.bytes(),
    hmac: hmac && { keyId: hmac.keyId, key: hmac.key.bytes() },
    transformKey: transformKey?.bytes(),
  };
}

/** What the engine needs to know about a site. It holds GUE keys in the clear, so it must not be logged. */
export function engineSettings(site: Site): SiteSettings {
  const { name: _name, external: _external, key: _key, tls: _tls, ...settings } = site;
  return {
    ...settings,
    rlocs: site.rlocs.map(({ address }) => address),
    geneveOptions: site.geneveOptions.map((option) => ({
      ...option,
      data: Uint8Array.from(Buffer.from(option.data, 'hex')),
    })),
    vlanInstances: new Map(
      Object.entries(site.vlanInstances).map(([vlan, instance]) => [Number(vlan), instance]),
    ),
    gue: gueSettings(site.gue),
  };
}
