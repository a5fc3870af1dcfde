_target_: spadapt.datasets.kaust.Kaust
name: kaust
path: ${oc.env:SPADAPT_DATA,data}/kaust/2b_8.csv
solutions: null
n_sites: 1000
