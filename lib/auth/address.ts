import ipaddr from 'ipaddr.js'

type AddressSource = {
  header(name: string): string | undefined
  /** The connection's far end, known only behind `server.ts`. */
  peer: string | undefined
}

type Trust = { onVercel: boolean; trustedProxyHops: number }

/** The client's address, from a source that the client cannot write. IPv6 counts by its /64. */
export function clientAddress({ header, peer }: AddressSource, trust: Trust): string {
  // Vercel overwrites this header. A peer means that this is not Vercel, whatever an env file says.
  if (trust.onVercel && !peer) return normalize(header('x-real-ip')) ?? 'unknown'
  const hops = trust.trustedProxyHops
  // Each proxy appends the address that it saw, so entries are trusted from the right.
  const forwarded = hops > 0 ? header('x-forwarded-for')?.split(',').at(-hops) : undefined
  return normalize(forwarded) ?? normalize(peer) ?? 'unknown'
}

/** Why no client can be told from another, if that is so. */
export function whyNoAddress(peer: string | undefined, trust: Trust): string | undefined {
  if (peer || trust.onVercel || trust.trustedProxyHops > 0) return undefined
  return (
    'All visitors share one id and one budget, because `next start` does not say who is connected. ' +
    'Start the app with `rpc-pass start`, or set TRUSTED_PROXY_HOPS if a proxy is in front.'
  )
}

function normalize(text = ''): string | undefined {
  if (text.length > 100) return undefined
  // Some proxies add a port.
  const bare = text.trim().replace(/^\[(.+)\](?::\d+)?$|^([\d.]+):\d+$/, '$1$2')
  if (!ipaddr.IPv4.isValidFourPartDecimal(bare) && !ipaddr.IPv6.isValid(bare)) return undefined
  const address = ipaddr.process(bare)
  if (!(address instanceof ipaddr.IPv6)) return address.toString()
  return `${address.parts
    .slice(0, 4)
    .map((part) => part.toString(16))
    .join(':')}::/64`
}
