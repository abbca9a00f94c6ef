import { schema } from './schema'

const known = Object.keys(schema.shape)
const prefixed = known.filter((name) => name.startsWith('RPC_'))

const forNodes = ['DIRECT', 'UPSTREAM']
export const forChains = [
  ...forNodes,
  'BUNDLER',
  'PAYMASTER',
  'PAYMASTER_CONTEXT',
  'SPONSOR_PER_DAY',
]

export const chainVariable = new RegExp(`^RPC_(${forChains.join('|')})_(\\d+)$`)

const isSetting = (name: string): boolean => known.includes(name) || chainVariable.test(name)

/**
 * What is wrong with a name that was meant for us. Others, such as Foundry's `RPC_URL`, are
 * somebody else's and pass.
 */
export function checkName(name: string): string | undefined {
  if (isSetting(name)) return undefined
  const bare = name.replace(/^NEXT_PUBLIC_/, '')
  if (isSetting(bare) && bare !== 'TURNSTILE_SITE_KEY')
    return `would be built into the browser's code. Rename it ${bare}.`
  const kind = /^RPC_(DIRECT|UPSTREAM|PAYMASTER_CONTEXT|SPONSOR_PER_DAY)(?!_CALL|_HEAD)/.exec(
    name,
  )?.[0]
  if (!kind && (!name.startsWith('RPC_') || name.endsWith('_URL'))) return undefined

  const id = /\d+$/.exec(name)?.[0] ?? '1'
  // With no chain id, a name such as RPC_BUNDLER may well be the app's own.
  const ofChain = (name.endsWith(`_${id}`) ? forChains : forNodes).map(
    (each) => `RPC_${each}_${id}`,
  )
  const nearest = [...prefixed, ...ofChain].reduce((best, other) =>
    distance(name, other) < distance(name, best) ? other : best,
  )
  const suggest = (meant: string): string => `is not a setting. Did you mean ${meant}?`
  if (kind) return `must end in a chain id, as in ${kind}_${id}.`
  const words = name.split('_')
  const longer = prefixed.find((other) => words.every((word) => other.split('_').includes(word)))
  if (longer) return suggest(longer)
  if (distance(name, nearest) <= 4 || /^RPC_(JWT|UPSTREAM|CALLS)_/.test(name))
    return suggest(nearest)
}

/** How many letters must be added, dropped or changed to turn one name into the other. */
function distance(from: string, to: string): number {
  let above = Array.from({ length: to.length + 1 }, (_, i) => i)
  for (const [i, letter] of [...from].entries()) {
    const row = [i + 1]
    for (const [j, other] of [...to].entries()) {
      const [changed = 0, dropped = 0, added = 0] = [above[j], above[j + 1], row[j]]
      row.push(Math.min(changed + Number(letter !== other), dropped + 1, added + 1))
    }
    above = row
  }
  return above[to.length] ?? 0
}
