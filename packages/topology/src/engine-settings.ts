import type { GueSettings, SiteSettings } from '@underpass/dataplane';
import { protectedPlanes } from './protection.ts';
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
  const {
    name: _name,
    external: _external,
    key: _key,
    tls: _tls,
    addresses: _addresses,
    checkSource: _checkSource,
    dialOnly: _dialOnly,
    isBridge: _isBridge,
    macAddress: _macAddress,
    declaresPlanes: _declaresPlanes,
    allowUnprotected,
    ...settings
  } = site;
  const { variant, ...gte } = site.gte;
  const safe = allowUnprotected ? [] : protectedPlanes(site);
  return {
    ...settings,
    protectedPlanes: safe.length > 0 ? safe : undefined,
    gte: variant === 1 ? { ...gte, flavour: 'variant1' } : gte,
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
