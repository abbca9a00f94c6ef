import type { RpcPassConfig } from '../protocol/app-config'

/** What the package reads where no bundler gives it `rpc-pass.config.ts`, such as under Vite. */
const config: RpcPassConfig = { chains: [] }

export default config
