/** An EIP-6963 wallet that holds anvil's first account, and knows only anvil's chain. */
export async function injectWallet(page, anvil) {
  const wallet = { requests: [], known: ['0x7a69'], chainId: '0x7a69', accounts: [] }
  await page.exposeFunction('askWallet', async ({ method, params }) => {
    wallet.requests.push({ method, params })
    if (method === 'eth_requestAccounts') wallet.accounts = [anvil.account]
    if (method.endsWith('ccounts')) return { result: wallet.accounts }
    if (method === 'eth_chainId') return { result: wallet.chainId }
    if (['eth_sendTransaction', 'personal_sign'].includes(method))
      return { result: await anvil.rpc(method, ...params) }
    if (method === 'wallet_addEthereumChain') wallet.known.push(params[0].chainId)
    if (!method.endsWith('EthereumChain')) return { code: 4200 }
    if (!wallet.known.includes(params[0].chainId)) return { code: 4902 }
    wallet.chainId = params[0].chainId
    return { result: null, changed: wallet.chainId }
  })
  await page.addInitScript(() => {
    const listeners = new Set()
    const provider = {
      on: (event, listener) => event === 'chainChanged' && listeners.add(listener),
      removeListener: (_, listener) => listeners.delete(listener),
      async request(call) {
        const { result, code, changed } = await window.askWallet(call)
        if (code) throw Object.assign(new Error('Refused'), { code })
        if (changed) for (const listener of [...listeners]) listener(changed)
        return result
      },
    }
    const info = {
      uuid: crypto.randomUUID(),
      name: 'Test Wallet',
      rdns: 'test.wallet',
      icon: 'data:,',
    }
    const announce = () =>
      dispatchEvent(new CustomEvent('eip6963:announceProvider', { detail: { info, provider } }))
    addEventListener('eip6963:requestProvider', announce)
  })
  return wallet
}
