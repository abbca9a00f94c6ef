import { isIP } from 'node:net'

/** Why that visitor cannot be banned, if they cannot. Any ban may be lifted. */
export function whyNotBannable(visitor: string): string | undefined {
  if (visitor.length < 1 || visitor.length > 128) return "A visitor's id has 1 to 128 characters."
  // With or without a port, brackets or a prefix length.
  const bare = visitor.replace(/\/\d+$/, '').replace(/^\[(.+)\](?::\d+)?$|^([\d.]+):\d+$/, '$1$2')
  if (!isIP(bare)) return undefined
  return (
    'That looks like an IP address, and banning it would do nothing: RPC Pass knows a visitor only ' +
    'by an id, such as 3ca29b2f75c5795206ad0109 or the name that your login gives. ' +
    'Find it at /usage, or with `npm run usage`.'
  )
}
