import type { Chain } from 'viem'
import type { z } from 'zod/v4'
import { amountSchema, contextSchema, vendorSchema } from './schema'

/** One chain's settings for smart accounts. Both URLs and the context are secret. */
export type AccountsConfig = {
  bundler: string | undefined
  paymaster: string
  /** What the paymaster gets in place of a visitor's context. */
  context: object | undefined
  /** In wei. With 0, nothing is sponsored. */
  sponsorPerDay: bigint
}

type Settings = {
  isSet(variable: string): boolean
  read<value>(variable: string, type: z.ZodType<value>): value | undefined
  report(variable: string, message: string): unknown
}

export function readAccounts(
  { id, nativeCurrency }: Chain,
  { isSet, read, report }: Settings,
): AccountsConfig | undefined {
  const urls = [`RPC_BUNDLER_${id}`, `RPC_PAYMASTER_${id}`] as const
  const terms = [`RPC_PAYMASTER_CONTEXT_${id}`, `RPC_SPONSOR_PER_DAY_${id}`] as const
  const [url, term] = [urls.find(isSet), terms.find(isSet)]
  if (term && !url) report(term, `has no paymaster to apply to. Set ${urls.join(' or ')}.`)
  if (!url) return undefined
  if (![`RPC_UPSTREAM_${id}`, `RPC_DIRECT_${id}`, 'RPC_RELAY_URL'].some(isSet))
    report(url, `is for a chain that has no node. Set RPC_UPSTREAM_${id} too.`)

  const bundler = read(urls[0], vendorSchema.optional())
  const paymaster = read(urls[1], vendorSchema.optional()) ?? bundler
  const context = read(terms[0], contextSchema.optional())
  const sponsorPerDay = read(terms[1], amountSchema(nativeCurrency.decimals).optional()) ?? 0n
  return paymaster ? { bundler, paymaster, context, sponsorPerDay } : undefined
}
