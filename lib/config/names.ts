import { closest, distance } from 'fastest-levenshtein'
import { schema } from './schema'

const known = Object.keys(schema.shape)

export const chainVariable = /^RPC_(DIRECT|UPSTREAM)_(\d+)$/

/**
 * What is wrong with a name that was meant for us. Others, such as Foundry's `RPC_URL`, are
 * somebody else's and pass.
 */
export function checkName(name: string): string | undefined {
  if (known.includes(name) || chainVariable.test(name)) return undefined
  const bare = name.replace(/^NEXT_PUBLIC_/, '')
  if (
    bare !== name &&
    bare !== 'TURNSTILE_SITE_KEY' &&
    (known.includes(bare) || chainVariable.test(bare))
  )
    return `would be built into the browser's code. Rename it ${bare}.`
  if (!name.startsWith('RPC_')) return undefined

  const id = /\d+$/.exec(name)?.[0] ?? '1'
  const candidates = [
    ...known.filter((other) => other.startsWith('RPC_')),
    `RPC_DIRECT_${id}`,
    `RPC_UPSTREAM_${id}`,
  ]
  const nearest = closest(name, candidates)
  const meant =
    distance(name, nearest) <= 4 ? nearest : known.find((other) => other.startsWith(`${name}_`))
  if (meant) return `is not a setting. Did you mean ${meant}?`
  const kind = /^RPC_(DIRECT|UPSTREAM)/.exec(name)?.[0]
  if (kind) return `must end in a chain id, as in ${kind}_1.`
  return name.startsWith('RPC_JWT') ? `is not a setting. Did you mean ${nearest}?` : undefined
}
