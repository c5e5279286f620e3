" Stochastic Petri nets in spn
if exists('b:current_syntax')
  finish
endif

syntax keyword spnDeclaration use unit param let place transition reward measure horizon expect module instance token tally level assert
syntax keyword spnClause after immediate when unless priority weight memory resets keeping servers drops aged phases order speed sets rate on at within per in
syntax keyword spnLogic if then else and or not
syntax keyword spnConstant true false none infinite
syntax keyword spnFunction min max abs floor ceil sqrt exp ln sin cos tan sum all any len column table draw chance connected
syntax keyword spnFunction probability mean count total average reached eventually steady throughput time_to variance entries quantile
syntax keyword spnFunction deterministic uniform triangular exponential erlang gamma weibull normal lognormal
syntax keyword spnFunction pareto beta shifted truncated mixture hazard density empirical fitted
syntax match spnNumber /\<\d[0-9_]*\%(\.\d[0-9_]*\)\=\%([eE][+-]\=\d\+\)\=/
syntax match spnTokens /#\k\+/
syntax match spnString /"[^"]*"/
syntax match spnComment "//.*" contains=@Spell
syntax region spnComment start="/\*" end="\*/" contains=@Spell

highlight default link spnDeclaration Structure
highlight default link spnClause Keyword
highlight default link spnLogic Conditional
highlight default link spnConstant Constant
highlight default link spnFunction Function
highlight default link spnNumber Number
highlight default link spnTokens Identifier
highlight default link spnString String
highlight default link spnComment Comment

let b:current_syntax = 'spn'
