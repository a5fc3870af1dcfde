_target_: spadapt.datasets.gwhd.Gwhd
name: gwhd
path: ${oc.env:SPADAPT_DATA,data}/gwhd  # a folder in either layout, or one box table
n_images: null
